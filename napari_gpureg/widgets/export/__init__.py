"""The Register dock's Export tab."""
