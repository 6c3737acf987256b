"""Layers as engine objects and back, and the layers that show a run."""
