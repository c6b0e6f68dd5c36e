"""Pretrained encoders: their checkpoints, and the ONNX graphs made of them."""
