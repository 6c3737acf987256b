name: napari-gpureg
display_name: GPU Registration
categories: [Image Processing, IO, Visualization]
contributions:
  commands:
    - id: napari-gpureg.register
      title: Register
      python_name: napari_gpureg.widgets.register.dock:RegisterDock
    - id: napari-gpureg.anatomy
      title: Anatomy
      python_name: napari_gpureg.widgets.anatomy.dock:AnatomyDock
    - id: napari-gpureg.cohort
      title: Cohort
      python_name: napari_gpureg.widgets.cohort.dock:CohortDock
    - id: napari-gpureg.series
      title: Series
      python_name: napari_gpureg.widgets.series.dock:SeriesDock
    - id: napari-gpureg.read
      title: Open images, meshes, curves and points
      python_name: napari_gpureg.reader:get_reader
    - id: napari-gpureg.brain_pair
      title: Simulated brain pair
      python_name: napari_gpureg.layers.sample:brain_pair
    - id: napari-gpureg.brain_pair_with_surfaces
      title: Simulated brain pair, with surfaces
      python_name: napari_gpureg.layers.sample:brain_pair_with_surfaces
    - id: napari-gpureg.write_image
      title: Save image
      python_name: napari_gpureg.layers.files:write_image
    - id: napari-gpureg.write_labels
      title: Save labels
      python_name: napari_gpureg.layers.files:write_labels
    - id: napari-gpureg.write_points
      title: Save points
      python_name: napari_gpureg.layers.files:write_points
    - id: napari-gpureg.write_surface
      title: Save surface
      python_name: napari_gpureg.layers.files:write_surface
    - id: napari-gpureg.write_vectors
      title: Save curves
      python_name: napari_gpureg.layers.files:write_vectors
    - id: napari-gpureg.write_shapes
      title: Save paths
      python_name: napari_gpureg.layers.files:write_shapes
  widgets:
    - command: napari-gpureg.register
      display_name: Register
    - command: napari-gpureg.anatomy
      display_name: Anatomy
    - command: napari-gpureg.cohort
      display_name: Cohort
    - command: napari-gpureg.series
      display_name: Series
  readers:
    - command: napari-gpureg.read
      accepts_directories: true
      filename_patterns: [
        "*.nii", "*.nii.gz", "*.hdr", "*.img", "*.hdr.gz", "*.img.gz", "*.mgz", "*.mgh",
        "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.tif", "*.tiff", "*.png", "*.jpg", "*.jpeg",
        "*.dcm", "*.dicom", "*.ima", "*.csv", "*.tsv", "*.fcsv", "*.mrk.json", "*.txt", "*.pts",
        "*.gii", "*.vtk", "*.vtp", "*.ply", "*.stl", "*.obj", "*.trk", "*.tck", "*.white",
        "*.pial", "*.inflated", "*.sphere", "*.orig", "*.smoothwm", "*.surf", "*.gpuregwork",
        "*.mnc", "*.mnc.gz", "*.head", "*.brik", "*.brik.gz", "*.par", "*.rec", "*.HEAD", "*.BRIK",
        "*.BRIK.gz", "*.PAR", "*.REC", "*.btf", "*.tf8", "*.tf2", "*.jp2", "*.j2k", "*.trk.gz",
        "*.tag",
      ]
  writers:
    - command: napari-gpureg.write_image
      display_name: Image in world space
      layer_types: [image]
      filename_extensions: [.nii.gz, .nii, .nrrd, .mha, .mhd, .mgz, .mgh, .tif, .tiff, .png]
    - command: napari-gpureg.write_labels
      display_name: Labels in world space
      layer_types: [labels]
      filename_extensions: [.nii.gz, .nii, .nrrd, .mha, .mhd, .mgz, .mgh, .tif, .tiff]
    - command: napari-gpureg.write_points
      display_name: Points in world space
      layer_types: [points]
      filename_extensions: [.mrk.json, .fcsv, .csv, .txt, .vtk, .vtp, .ply]
    - command: napari-gpureg.write_surface
      display_name: Surface in world space
      layer_types: [surface]
      filename_extensions: [.gii, .vtk, .vtp, .ply, .stl, .obj, .surf]
    - command: napari-gpureg.write_vectors
      display_name: Curves in world space
      layer_types: [vectors]
      filename_extensions: [.tck, .trk, .vtk, .vtp, .obj]
    - command: napari-gpureg.write_shapes
      display_name: Paths in world space
      layer_types: [shapes]
      filename_extensions: [.tck, .trk, .vtk, .vtp, .obj]
  sample_data:
    - command: napari-gpureg.brain_pair
      key: brain_pair
      display_name: Simulated brain pair
    - command: napari-gpureg.brain_pair_with_surfaces
      key: brain_pair_with_surfaces
      display_name: Simulated brain pair, with surfaces
