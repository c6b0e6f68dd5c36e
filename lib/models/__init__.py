"""Pretrained models: the hub, checkpoints, and building and quantising ONNX graphs."""
