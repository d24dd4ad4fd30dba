"""Scores of reconstruction methods: images, planted responses and time."""
