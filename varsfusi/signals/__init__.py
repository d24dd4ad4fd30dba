"""What decoding, the closed loop and study analysis share: trials, statistics and registration."""
