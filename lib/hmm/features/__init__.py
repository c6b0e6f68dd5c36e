"""Front ends, their cache, and the learned projection."""
