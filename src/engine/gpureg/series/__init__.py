"""Films and stacks of sections: every frame is brought on to one reference."""
