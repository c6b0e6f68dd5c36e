"""The first-pass decoder and its lattices. It sees speech only as a [frames, states] matrix of scores."""
