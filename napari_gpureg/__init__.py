"""The napari plugin. It holds Qt and napari code; the numerics are in `gpureg`."""
