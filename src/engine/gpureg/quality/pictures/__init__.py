"""Figures, movies and reports, drawn with no display."""
