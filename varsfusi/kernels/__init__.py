"""Compiled CPU versions of the steps that pass over a whole window. Each has a torch twin, which GPUs use."""
