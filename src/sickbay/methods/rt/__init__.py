"""The reproduction number over time, in sliding windows or by day of infection."""
