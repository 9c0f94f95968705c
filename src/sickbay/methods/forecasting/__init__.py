"""What comes next, what an intervention would change, and how well such forecasts would have done."""
