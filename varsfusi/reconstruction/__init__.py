"""From a recording, or frames as they arrive, to a Doppler series."""
