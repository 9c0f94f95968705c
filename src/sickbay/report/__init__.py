"""Figures, HTML and result folders."""
