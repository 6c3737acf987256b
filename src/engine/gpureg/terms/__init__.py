"""The terms of an objective. Each gives a value and a gradient: see `terms.term`."""
