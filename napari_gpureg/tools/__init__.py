"""What the mouse does to a registration. No widget is known here, so tests can drive it all."""
