"""Arguments, progress and terminal tables."""
