"""Connectivity without events: seed maps and region matrices, of a series or a study."""
