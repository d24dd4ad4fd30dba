# The rate follows trainer.schedule. Any scheduler replaces that, as with `+scheduler._target_=CLASS`.
# It moves at every step, or at every validation with `+scheduler.interval=epoch`.
