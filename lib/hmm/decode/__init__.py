"""The first pass and its lattices. It sees speech only as a frames x states matrix."""
