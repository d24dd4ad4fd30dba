"""`check`: whether a model can be trusted on a recording, and how few frames it needs."""
