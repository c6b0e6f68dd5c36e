"""Scorers, which turn frames into a frames x states matrix: one file each, listed in `recognition.config`."""
