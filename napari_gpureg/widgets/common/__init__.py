"""Small parts that several docks use."""
