"""Favour listed words and phrases in the beam search, and write them as the user does.

A hypothesis gains a bonus for each letter of a phrase that it has begun, and gives all of it back if it leaves
the phrase unfinished. The trie is over plain letters, so any tokens in any case may spell a phrase.

The bonus only refunds what the phrase's tokens have cost. A surplus would pay for words that nobody said: a short
word that the model finds likely would be written over and over, in place of the speech.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from soundalike.text.written import punctuated
from soundalike.transducer.search import Step
from soundalike.transducer.tokens import Vocabulary, plain
from soundalike.transducer.words import PathWord

_MOST_LETTERS = 10  # of a phrase, that earn a bonus
_USUAL_LENGTH = 100  # phrases; each of a longer list is less likely to be said
_REFUND = 0.97  # of a cost; the rest keeps the likelier of two listed words ahead
_GOES_ON, _ENDS, _SILENT = range(3)  # a silent token has no plain text
_OUTSIDE = ""  # the text within a word that begins no phrase
_BETWEEN = " "  # the text where a word may begin


class _State(NamedTuple):
    text: str  # the plain text of the phrase so far, after a space
    cost: float = 0.0  # of its tokens, in nats


class _Moves(NamedTuple):
    """The tokens that lead into a phrase from one text."""

    texts: dict[int, str]  # after each
    tokens: np.ndarray
    limits: np.ndarray  # of the bonus after each


@lru_cache(2)
def _token_kinds(vocabulary: Vocabulary) -> tuple[set[str], np.ndarray]:
    """Every start of a token's plain text, and what each token does to the word before it."""
    texts = [*vocabulary.plain, ""]
    prefixes = {text[:stop] for text in texts for stop in range(len(text) + 1)}
    return prefixes, np.array(
        [_SILENT if not text else _ENDS if text[0] in " '" else _GOES_ON for text in texts]
    )


class WordListScorer:
    """A `Scorer` for any number of segments."""

    start = _State(_BETWEEN)

    def __init__(self, vocabulary: Vocabulary, phrases: Sequence[str], bonus: float) -> None:
        """``bonus`` is in nats a letter."""
        self._vocabulary = vocabulary
        self._whole = {" " + plain(phrase).strip() for phrase in phrases} - {" "}
        self._sorted = sorted(self._whole)
        self._bonus = bonus / (1 + 0.15 * math.log(max(len(self._whole) / _USUAL_LENGTH, 1)))
        self._prefixes, self._kinds = _token_kinds(vocabulary)
        self._continuing = lru_cache(2048)(
            lambda text: self._moves(self._continuations(text) if text else ())
        )
        self._opening = self._moves(
            move for move in self._continuations(_BETWEEN) if vocabulary.plain[move[0]][0] == " "
        )

    def score(self, state: _State, step: Step) -> tuple[_State, np.ndarray]:
        own, held = step.tokens.copy(), self._held(state)
        if held:
            kept = self._banked(state, False), self._banked(state, True), held
            step.tokens += (np.array(kept, np.float32) - held)[self._kinds]
        _, tokens, limits = self._opening
        step.tokens[tokens] += _bonus(limits, np.maximum(-own[tokens], 0))
        _, tokens, limits = self._continuing(state.text)
        if len(tokens):
            step.tokens[tokens] = (
                own[tokens] + _bonus(limits, state.cost + np.maximum(-own[tokens], 0)) - held
            )
        return state, own

    def advance(self, scored: tuple[_State, np.ndarray], token: int) -> _State:
        state, cost = scored[0], max(-float(scored[1][token]), 0)
        if self._kinds[token] == _SILENT:
            return state
        if text := self._continuing(state.text).texts.get(token):
            return _State(text, state.cost + cost)
        if text := self._opening.texts.get(token):
            return _State(text, cost)
        return _State(_BETWEEN if self._vocabulary.plain[token].endswith(" ") else _OUTSIDE)

    def pending(self, state: _State, ended: bool) -> float:
        return self._held(state) - self._banked(state, ended) if state.cost else 0.0

    def _limit(self, text: str) -> float:
        return self._bonus * min(len(text.strip()), _MOST_LETTERS)

    def _held(self, state: _State) -> float:
        return min(self._limit(state.text), _REFUND * state.cost)

    def _banked(self, state: _State, word_ends: bool) -> float:
        """The bonus of the longest whole phrase at the start of this state."""
        text = state.text if word_ends else state.text.rpartition(" ")[0]
        while text and text not in self._whole:
            text = text.rpartition(" ")[0]
        return self._held(_State(text, state.cost)) if text else 0.0

    def _moves(self, moves: Iterable[tuple[int, str]]) -> _Moves:
        texts = dict(moves)
        return _Moves(
            texts, np.array([*texts], int), np.array([*map(self._limit, texts.values())], np.float32)
        )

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


def _bonus(limits: np.ndarray, costs: np.ndarray) -> np.ndarray:
    return np.minimum(limits, _REFUND * costs)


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
