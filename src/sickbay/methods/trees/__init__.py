"""Transmission trees: who infected whom, and in which room."""
