"""Which language a stretch of speech is recognised in, from the detector's guess and what Parakeet then writes.

Parakeet cannot say which language it hears. But its letters tell its own languages apart better than a small
detector does, and it is unsure of the nonsense that it writes for any other.
"""

import math
from collections.abc import Sequence
from statistics import fmean

from soundalike.engine import WordHypothesis
from soundalike.languages.detection import Guess
from soundalike.text.cmu import cmu_entries
from soundalike.text.normalisation import is_english
from soundalike.transducer.alphabets import ALPHABETS

# All in nats, and chosen on the training speakers of six corpora.
_SURELY_OTHER = 18.0  # log odds of a language that Parakeet lacks, from which it is not even tried
# Its mean confidence that says nothing, and the evidence for each unit from that.
_DOUBTFUL, _SLOPE = (0.62, 25.0)
_SURE, _UNSURE = -9.0, 3.0  # the limits of that evidence
_ENGLISH, _ENGLISH_WORDS = 4.0, 6  # for each English word that it is sure of, up to so many
_FOREIGN, _MOST_FOREIGN = 4.0, 10.0  # against a language, for each letter that it lacks, and in all


def first_language(guess: Guess, has_fallback: bool) -> str:
    return (
        guess.other
        if has_fallback and guess.other and guess.other_log_odds > _SURELY_OTHER
        else guess.known[0][0]
    )


def reconsidered(guess: Guess, words: Sequence[WordHypothesis], has_fallback: bool) -> str:
    """The language, given the words that Parakeet wrote with all its letters allowed."""
    text = " ".join(word.word for word in words)
    scores = {
        code: score - min(_FOREIGN * foreign_letters(text, code), _MOST_FOREIGN)
        for code, score in guess.known
    }
    doubt = min(
        max(_SLOPE * (_DOUBTFUL - fmean([word.confidence for word in words] or [_DOUBTFUL])), _SURE), _UNSURE
    )
    other = guess.other_log_odds + doubt if has_fallback and guess.other else -math.inf
    if "en" in scores and (other > 0 or max(scores, key=scores.__getitem__) != "en"):
        english = _english_evidence(words)
        other, scores["en"] = other - english, scores["en"] + english
    return guess.other if guess.other and other > 0 else max(scores, key=scores.__getitem__)


def _english_evidence(words: Sequence[WordHypothesis]) -> float:
    """The detector takes English in a strong accent for the speaker's own language."""
    known = [word.confidence for word in words if word.word in cmu_entries()]
    if len(known) < max(3, 0.75 * len(words)) or not is_english([" ".join(word.word for word in words)]):
        return 0.0
    return _ENGLISH * fmean(known) * min(len(known), _ENGLISH_WORDS)


def foreign_letters(text: str, language: str) -> int:
    alphabet = ALPHABETS.get(language)
    return sum(letter.isalpha() and letter not in alphabet for letter in text) if alphabet else 0
