"""States, their Gaussian mixtures, and forced alignment."""
