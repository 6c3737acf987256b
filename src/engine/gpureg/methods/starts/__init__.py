"""Finding where to begin when the headers may be far off."""
