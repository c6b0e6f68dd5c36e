"""Sparse codes: the few exemplars that jointly explain a window of frames."""
