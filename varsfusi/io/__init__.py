"""Files: one module per format, behind `open_recording` and `open_series`."""
