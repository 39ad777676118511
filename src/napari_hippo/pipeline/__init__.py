"""One scan: its segmentation, runs, corrections and assessment."""
