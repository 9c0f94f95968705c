"""One thin, typed, documented function a verb."""
