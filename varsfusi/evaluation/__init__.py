"""Metrics, and the runs that end in them: evaluation, fine-tuning, sweeps and the benchmark."""
