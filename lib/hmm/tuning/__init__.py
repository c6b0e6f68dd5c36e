"""Choose weights and methods on held-out speech."""
