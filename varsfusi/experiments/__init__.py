"""Composes and launches training, scoring, sweeps and the benchmark."""
