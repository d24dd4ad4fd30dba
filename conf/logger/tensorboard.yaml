# TensorBoard, beside the CSV logs: tensorboard --logdir RUN_FOLDER
name: tensorboard
