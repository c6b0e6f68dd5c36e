"""Templates: recorded phones and words, matched whole by DTW and joined into chains (De Wachter et al.)."""
