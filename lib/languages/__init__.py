"""Name languages, and find which one is spoken."""
