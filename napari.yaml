name: napari-hippocampus
display_name: Hippocampus
