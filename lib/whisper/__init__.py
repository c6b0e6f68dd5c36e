"""The Whisper engine. Start with `engine`."""
