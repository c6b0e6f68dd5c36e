"""Nearest-neighbour search over stored frames."""
