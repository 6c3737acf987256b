"""Optimisers. They know functions and arrays, and nothing of images or stages."""
