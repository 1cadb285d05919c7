"""What the command line and the napari plugin share, so that both give the same numbers."""
