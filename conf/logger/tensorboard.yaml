# TensorBoard. Open it with `tensorboard --logdir RUN_FOLDER`.
name: tensorboard
