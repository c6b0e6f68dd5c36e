"""Fit the projection, the states, the mixtures, the networks and the vocabulary."""
