"""A mean image of a cohort, and the maps into it."""
