"""The napari interface. No other package imports napari or Qt."""
