"""Transform files: our own, and one module for each other tool."""
