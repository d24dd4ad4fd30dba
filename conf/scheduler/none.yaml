# The rate follows trainer.schedule. Any scheduler replaces that, as in +scheduler._target_=CLASS.
