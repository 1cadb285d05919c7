"""The napari plugin. Only `widgets` imports Qt or napari; the rest needs neither, nor a display."""
