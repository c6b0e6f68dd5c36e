from soundalike.transcripts.overwriting import Guard

__all__ = ["Guard"]
