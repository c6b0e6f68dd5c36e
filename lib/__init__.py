"""Speech recognition by example."""
