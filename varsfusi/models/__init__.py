"""Layers and networks as plain torch modules, and the files that hold their weights."""
