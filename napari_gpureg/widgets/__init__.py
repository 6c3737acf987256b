"""The docks, one small view a file."""
