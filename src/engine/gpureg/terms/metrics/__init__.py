"""How alike two images are, and how that changes with each value of the second."""
