"""Reconstruct blocks while a scanner writes them, and follow that work from another process."""
