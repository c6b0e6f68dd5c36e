"""Parakeet TDT, a token-and-duration transducer, as a recogniser. `engine.py` is the way in."""

from soundalike.transducer.alphabets import ALPHABETS

DEFAULT_MODEL = "nvidia/parakeet-tdt-0.6b-v3"
LANGUAGES = tuple(ALPHABETS)  # the codes that the default model knows
