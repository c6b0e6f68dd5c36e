"""From samples to words. Start with `pipeline`."""
