"""The closed loop: an online decoder, its server, and a client that replays recordings."""
