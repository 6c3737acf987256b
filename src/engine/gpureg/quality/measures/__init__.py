"""Numbers that say how good a registration is."""
