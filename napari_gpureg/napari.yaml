name: napari-gpureg
display_name: GPU Registration
