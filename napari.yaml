name: napari-hippocampus
display_name: Hippocampus
visibility: public
categories: [Segmentation, Measurement, Annotation]
contributions:
  commands:
    - id: napari-hippocampus.panel
      title: Segment and grade the hippocampus
      python_name: napari_hippo.widgets.panel:Panel
    - id: napari-hippocampus.shapes
      title: Annotate, train and fit shape models
      python_name: napari_hippo.widgets.shape_panel:ShapeWidget
    - id: napari-hippocampus.bench
      title: Sweep, compare and tune
      python_name: napari_hippo.widgets.bench_panel:BenchWidget
    - id: napari-hippocampus.reader
      title: Open an MRI scan
      python_name: napari_hippo.widgets.plugin:get_reader
    - id: napari-hippocampus.sample
      title: Open the MNI152 T1
      python_name: napari_hippo.widgets.plugin:sample_data
  widgets:
    - command: napari-hippocampus.panel
      display_name: Segment
    - command: napari-hippocampus.shapes
      display_name: Shape model
    - command: napari-hippocampus.bench
      display_name: Bench
  readers:
    - command: napari-hippocampus.reader
      accepts_directories: true
      filename_patterns:
        ["*.nii", "*.nii.gz", "*.hdr", "*.img", "*.mgz", "*.mgh", "*.nrrd", "*.nhdr", "*.mha", "*.mhd",
         "*.dcm", "*.ima", "*.zip", "*DICOMDIR"]
  sample_data:
    - command: napari-hippocampus.sample
      key: mni152
      display_name: MNI152 T1
