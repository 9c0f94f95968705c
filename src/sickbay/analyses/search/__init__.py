"""The search over model structures that `analyse`, `discover` and `forecast` share."""
