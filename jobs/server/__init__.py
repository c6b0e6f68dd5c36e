"""The HTTP server: OpenAI's transcription API, corrections, and a page. `soundalike.serve` starts it."""
