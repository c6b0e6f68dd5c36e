"""Guesses pronunciations from spelling, with a joint-sequence model: an n-gram model of graphones.

Words are read from right to left: in English, a word's ending often decides its earlier vowels.
"""

import hashlib
import io
import unicodedata
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from soundalike.caches import cache_folder
from soundalike.errors import InputError
from soundalike.files.locations import write_atomically
from soundalike.hmm.language import kneser_ney
from soundalike.hmm.language.automaton import END, NO_STATE, Automaton, first_arc_from, follow
from soundalike.hmm.language.graphones import align
from soundalike.hmm.language.model import LanguageModel
from soundalike.kernels import inlined, kernel
from soundalike.text.lexicon import Lexicon, Pronunciation
from soundalike.text.spelling import letters_of, without_accents

VERSION = 1  # of the training recipe; part of a cached model's name
ORDER = 8
BEAM = 9.0  # in cost, behind the best hypothesis
HYPOTHESES = 24  # kept after each letter
LONGEST_WORD = 100  # letters
WORTH_CACHING = 2000  # words in the lexicon; a smaller one trains in a moment


class _Hypotheses(NamedTuple):
    """The beam's paths after one letter, in no order."""

    cost: np.ndarray  # float64, infinite in a free slot
    state: np.ndarray
    graphone: np.ndarray
    source: np.ndarray  # the backpointer: the path's slot after the previous letter


class G2P:
    """A grapheme-to-phoneme model of one lexicon."""

    def __init__(self, model: LanguageModel | None) -> None:
        """``model`` is over sorted graphones; there is none if no entry could be aligned."""
        self.model = model
        graphones = model.words if model else ()
        self._phones = [tuple(graphone.split(" ")[1:]) for graphone in graphones]
        self._spans: dict[str, tuple[int, int]] = {}  # each letter's graphones are one range of ids
        for index, graphone in enumerate(graphones[1:], start=1):
            self._spans[graphone[0]] = self._spans.get(graphone[0], (index,))[0], index + 1

    @classmethod
    def train(cls, lexicon: Lexicon) -> Self:
        aligned = align(lexicon)
        return cls(kneser_ney.train(aligned, order=ORDER) if aligned.words else None)

    @classmethod
    def cached(cls, lexicon: Lexicon) -> Self:
        """Load the lexicon's model, or train and save it. A cache that cannot be used only costs time."""
        if len(lexicon.pronunciations) < WORTH_CACHING:
            return cls.train(lexicon)
        name = f"{VERSION}-{hashlib.sha256(lexicon.to_bytes()).hexdigest()[:32]}.npz"
        unusable = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
        with suppress(*unusable), open(cache_folder("g2p") / name, "rb") as file:
            return cls(LanguageModel.from_arrays(np.load(file)))
        g2p = cls.train(lexicon)
        if g2p.model:
            saved = io.BytesIO()
            np.savez(saved, allow_pickle=False, **g2p.model.to_arrays())
            with suppress(OSError, InputError):
                write_atomically(str(cache_folder("g2p") / name), saved.getvalue())
        return g2p

    def guess(self, word: str) -> Pronunciation:
        """The likeliest pronunciation; empty if the word has a letter that the lexicon never uses."""
        letters = "".join(self._known_forms(word))
        if not (self.model and 0 < len(letters) <= LONGEST_WORD and set(letters) <= self._spans.keys()):
            return ()
        spans = np.array([self._spans[letter] for letter in reversed(letters)])
        for path in _search(self.model.automaton, self.model.start, spans).tolist():
            if phones := tuple(phone for graphone in path for phone in self._phones[graphone]):
                return phones
        return ()

    def _known_forms(self, word: str) -> Iterable[str]:
        for letter in letters_of(word):
            if letter in self._spans:
                yield letter
            elif not unicodedata.category(letter).startswith(("P", "Cf")):
                yield without_accents(letter)


@kernel
def _search(automaton: Automaton, start: int, spans: np.ndarray) -> np.ndarray:
    """Beam search. ``spans`` [letters, 2] are ranges of graphones. Gives the paths, best first, each reversed."""
    shape = (len(spans) + 1, HYPOTHESES)
    cost, state = np.full(shape, np.inf), np.zeros(shape, np.int32)
    graphone, source = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    cost[0, 0], state[0, 0] = 0.0, start
    for step in range(len(spans)):
        after = _Hypotheses(cost[step + 1], state[step + 1], graphone[step + 1], source[step + 1])
        _advance(automaton, cost[step], state[step], spans[step], after)

    for slot in range(HYPOTHESES):
        cost[-1, slot] += follow(automaton, state[-1, slot], END)[0]
    slots = np.argsort(cost[-1], kind="mergesort")[: np.isfinite(cost[-1]).sum()]
    paths = np.empty((len(slots), len(spans)), np.int32)
    for rank, slot in enumerate(slots):
        for step in range(len(spans), 0, -1):
            paths[rank, len(spans) - step] = graphone[step, slot]
            slot = source[step, slot]
    return paths


@kernel
def _advance(
    automaton: Automaton, costs: np.ndarray, states: np.ndarray, span: np.ndarray, after: _Hypotheses
) -> None:
    """Extend each hypothesis by the graphones of one letter, going down its back-off chain once."""
    low, high = span
    found_for = np.full(high - low, -1)  # a graphone found with a longer history does not back off
    limit = np.inf
    for source in np.argsort(costs, kind="mergesort"):
        cost, state = costs[source], states[source]
        while state != NO_STATE and cost < limit:
            end = automaton.first_arc[state + 1]
            for arc in range(first_arc_from(automaton.word, automaton.first_arc[state], end, low), end):
                graphone, total = automaton.word[arc], cost + automaton.cost[arc]
                if graphone >= high:
                    break
                if found_for[graphone - low] != source and total < limit:
                    limit = min(limit, total + BEAM)
                    slot = _slot_for(after, automaton.target[arc])
                    if total < after.cost[slot]:
                        after.cost[slot], after.state[slot] = total, automaton.target[arc]
                        after.graphone[slot], after.source[slot] = graphone, source
                found_for[graphone - low] = source
            cost += automaton.backoff_cost[state]
            state = automaton.backoff[state]


@inlined
def _slot_for(hypotheses: _Hypotheses, state: int) -> int:
    """The slot that a new path competes for: the one with its state, a free one, or else the worst."""
    worst = 0
    for slot in range(HYPOTHESES):
        if hypotheses.state[slot] == state or hypotheses.cost[slot] == np.inf:
            return slot
        if hypotheses.cost[slot] > hypotheses.cost[worst]:
            worst = slot
    return worst
