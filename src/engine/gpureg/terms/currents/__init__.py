"""Shapes as currents (Ha 2011)."""
