"""Maps from fixed points to moving points, and what can be done with them."""
