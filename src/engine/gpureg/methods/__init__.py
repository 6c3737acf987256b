"""The registration methods. Each is a generator that yields once an iteration."""
