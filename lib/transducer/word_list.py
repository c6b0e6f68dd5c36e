"""Favour listed words and phrases in the beam search, and write them as the user does.

A hypothesis gains a bonus for each letter of a phrase that it has begun, and gives all of it back if it leaves
the phrase unfinished. The trie is over plain letters, so any tokens in any case may spell a phrase.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from soundalike.text.written import punctuated
from soundalike.transducer.search import Step
from soundalike.transducer.tokens import Vocabulary, plain
from soundalike.transducer.words import PathWord

_MOST_LETTERS = 10  # of a phrase, that earn a bonus
_USUAL_LENGTH = 1000  # phrases; each of a longer list is less likely to be said
_OUTSIDE = ""  # the state within a word that begins no phrase
_BETWEEN = " "  # the state where a word may begin


class _Moves(NamedTuple):
    """What each token does in one state."""

    gains: np.ndarray  # float32 [tokens + 1]: the change of the score
    continuing: dict[int, str]  # the next state, for the tokens that go on with the phrase


@lru_cache(2)
def _token_kinds(vocabulary: Vocabulary) -> tuple[set[str], np.ndarray, np.ndarray]:
    """Every start of a token's plain text; which tokens end the word before them; and which have no text."""
    texts = [*vocabulary.plain, ""]
    prefixes = {text[:stop] for text in texts for stop in range(len(text) + 1)}
    return (
        prefixes,
        np.array([text[:1] in (" ", "'") for text in texts]),
        np.array([not text for text in texts]),
    )


class WordListScorer:
    """A `Scorer` for any number of segments. A state is the plain text of the phrase so far, after a space."""

    start = _BETWEEN

    def __init__(self, vocabulary: Vocabulary, phrases: Sequence[str], bonus: float) -> None:
        """``bonus`` is in nats a letter."""
        self._vocabulary = vocabulary
        self._whole = {" " + plain(phrase).strip() for phrase in phrases} - {" "}
        self._sorted = sorted(self._whole)
        self._bonus = bonus / (1 + 0.15 * math.log(max(len(self._whole) / _USUAL_LENGTH, 1)))
        self._moves = lru_cache(2048)(self._find_moves)
        texts = vocabulary.plain
        self._prefixes, self._ends_word, self._silent = _token_kinds(vocabulary)
        self._opening = {
            token: text for token, text in self._continuations(_BETWEEN) if texts[token][0] == " "
        }
        self._opening_gains = np.zeros(vocabulary.blank + 1, np.float32)
        self._opening_gains[list(self._opening)] = list(map(self._gain, self._opening.values()))

    def score(self, state: str, step: Step) -> str:
        step.tokens += self._moves(state).gains
        return state

    def advance(self, scored: str, token: int) -> str:
        if self._silent[token]:
            return scored
        if found := self._moves(scored).continuing.get(token) or self._opening.get(token):
            return found
        return _BETWEEN if self._vocabulary.plain[token].endswith(" ") else _OUTSIDE

    def pending(self, state: str, ended: bool) -> float:
        return self._gain(state) - self._banked(state, ended)

    def _gain(self, state: str) -> float:
        return self._bonus * min(len(state.strip()), _MOST_LETTERS)

    def _banked(self, state: str, word_ends: bool) -> float:
        """The bonus of the longest whole phrase at the start of this state."""
        text = state if word_ends else state.rpartition(" ")[0]
        while text and text not in self._whole:
            text = text.rpartition(" ")[0]
        return self._gain(text)

    def _find_moves(self, state: str) -> _Moves:
        kept = np.where(self._ends_word, self._banked(state, True), self._banked(state, False))
        gains = (kept - self._gain(state) + self._opening_gains).astype(np.float32)
        continuing = dict(self._continuations(state)) if state else {}
        gains[list(continuing)] = [self._gain(text) - self._gain(state) for text in continuing.values()]
        gains[self._silent] = 0
        return _Moves(gains, continuing)

    def _continuations(self, state: str) -> Iterator[tuple[int, str]]:
        """The tokens that go on with a phrase, and the state after each. Two spaces in a row count as one."""
        waiting = [("", state), *([(" ", state)] if state.endswith(" ") else [])]
        while waiting:
            added, text = waiting.pop()
            yield from ((token, text) for token in self._vocabulary.by_plain.get(added, ()) if added)
            longer = (added + letter for letter in self._next_letters(text))
            waiting += [(one, text + one[-1]) for one in longer if one in self._prefixes]

    def _next_letters(self, text: str) -> Iterator[str]:
        place = bisect_left(self._sorted, text + "\0")
        while place < len(self._sorted) and self._sorted[place].startswith(text):
            yield (letter := self._sorted[place][len(text)])
            place = bisect_left(self._sorted, text + chr(ord(letter) + 1), place)


class Spellings:
    """How the user writes listed phrases. Each is given as it may be heard, and as it is written."""

    def __init__(self, vocabulary: Vocabulary, listed: Sequence[tuple[str, str]]) -> None:
        self._vocabulary = vocabulary
        self._forms = {plain(heard).strip(): written for heard, written in listed}
        self._longest = max((text.count(" ") + 1 for text in self._forms), default=0)
        # The model may write "GitHub" as two words.
        self._joined = {
            text: form for text, form in self._forms.items() if len(text) > 5 and not form[1:].islower()
        }

    def __bool__(self) -> bool:
        return bool(self._forms)

    def respelled(self, words: Sequence[PathWord]) -> list[PathWord]:
        found, first = [], 0
        while first < len(words):
            stops = range(min(first + max(self._longest, 2), len(words)), first, -1) if self._forms else ()
            matches = ((stop, form) for stop in stops if (form := self._form(words[first:stop])))
            stop, form = next(matches, (first + 1, None))
            found.append(replaced(words[first:stop], form) if form else words[first])
            first = stop
        return found

    def _form(self, run: Sequence[PathWord]) -> str | None:
        """A listed name that is also a very common word, such as "Will", keeps the model's case."""
        text = " ".join(word.text for word in run)
        if any(punctuated(word.written)[2] for word in run[:-1]):
            return None
        if text.endswith("'s") and text not in self._forms and text[:-2] in self._forms:
            return self._forms[text[:-2]] + "'s"
        form = self._forms.get(text) or self._joined.get(text.replace(" ", ""))
        return None if form == text.capitalize() and len(self._vocabulary.tokens(text)) == 1 else form


def replaced(run: Sequence[PathWord], form: str) -> PathWord:
    """One word in place of these, with their outer punctuation and their capital."""
    (before, start, _), after = punctuated(run[0].written), punctuated(run[-1].written)[2]
    form = form[:1].upper() + form[1:] if start[:1].isupper() and form.islower() else form
    return run[0]._replace(
        written=before + form + ("" if form.endswith(after) else after),
        end=run[-1].end,
        stop=run[-1].stop,
        confidence=min(word.confidence for word in run),
    )
