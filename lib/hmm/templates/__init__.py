"""Template matching over phone lattices, and one-pass DTW (De Wachter et al. 2003 and 2007)."""
