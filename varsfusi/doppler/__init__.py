"""Clutter filter, power, velocity and frame selection. No files, no learning."""
