"""From Doppler series to a study's result, and to networks."""
