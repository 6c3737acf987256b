"""Files: one module a format family. Everything is converted to RAS millimetres here."""
