"""Simulated IQ recordings with a known truth."""
