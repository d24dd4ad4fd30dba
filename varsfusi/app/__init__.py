"""The browser app. It calls the library and the commands, and computes nothing of its own."""
