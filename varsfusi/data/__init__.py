"""Recordings as examples to train and score on: their targets, their split, and their batches."""
