"""`auto`: looking at a pair to choose its stages, and undoing those that did harm."""
