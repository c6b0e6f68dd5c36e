"""From features to words: scorers, methods and the passes that they name."""
