"""Tables of numbers and names, point sets among them."""
