"""Judging a registration: overlap, distances, folding and pictures."""
