"""An open vocabulary: a letter n-gram model beside the word model, so that the decoder can spell a new word.

A new word is a run of *letter tokens*: units that are marked as word-initial, word-final or neither. The first is
reached by backing off to the word model's empty history, and the last leads back there.
"""

import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from soundalike.hmm.language import kneser_ney
from soundalike.hmm.language.automaton import NO_STATE, Automaton, follow
from soundalike.hmm.language.model import LanguageModel

BEGINS = 1  # a bit of a token's position; a known word has both bits
ENDS = 2
_MARK = "\0"  # a letter token's name is this, its position's digit, and its unit
_ORDER = 6  # of the letter model


def is_letter(token: str) -> bool:
    return token.startswith(_MARK)


def position_of(token: str) -> int:
    return int(token[1]) if is_letter(token) else BEGINS | ENDS


def unit_of(letter: str) -> str:
    return letter[2:]


def words_among(tokens: Sequence[str]) -> Iterator[tuple[str, slice]]:
    """Each word, and its slice of the tokens. The last word may be unfinished, if the audio stops in it."""
    first = 0
    for stop, token in enumerate(tokens, 1):
        if position_of(token) & ENDS or stop == len(tokens):
            letters = "".join(map(unit_of, tokens[first:stop]))
            yield unicodedata.normalize("NFC", letters) if is_letter(token) else token, slice(first, stop)
            first = stop


def with_letters(language: LanguageModel, spellings: Sequence[Sequence[str]], cost: float) -> LanguageModel:
    """The word model with a letter model, trained on the ``spellings`` of the known words, each counted once.

    The known words keep their ids and costs. Starting a new one costs ``cost`` beyond its letters.
    """
    tokens = {_token(unit, position) for unit in set().union(*spellings) for position in range(4)}
    model = kneser_ney.train(map(_tokens, spellings), order=_ORDER, vocabulary=tokens)
    known, letters = language.automaton, model.automaton
    # Offsets of the letter model's word ids and states.
    ids, states = (len(language.words) - 1, len(known.backoff))
    positions = np.array(list(map(position_of, model.words)))

    def targets(words: np.ndarray, own: np.ndarray) -> np.ndarray:
        return np.where(positions[words] & ENDS, 0, own + states)

    first = 1 + np.flatnonzero(positions[1:] == BEGINS)  # no new word is a single letter
    costs, after = np.array([follow(letters, model.start, token) for token in first.tolist()]).T
    inner, root = (positions[letters.word] & BEGINS) == 0, known.first_arc[1]

    def arcs(words: np.ndarray, firsts: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.concatenate([words[:root], firsts, words[root:], others[inner]]).astype(words.dtype)

    ends = np.r_[known.first_arc[1:], len(known.word) + np.r_[0, np.cumsum(inner)][letters.first_arc[1:]]]
    backoff = np.where(letters.backoff == NO_STATE, NO_STATE, letters.backoff + states)
    automaton = Automaton(
        first_arc=np.r_[0, ends + len(first)].astype(np.int64),
        word=arcs(known.word, first + ids, letters.word + ids),
        cost=arcs(known.cost, costs + cost, letters.cost),
        target=arcs(known.target, targets(first, after), targets(letters.word, letters.target)),
        backoff=np.r_[known.backoff, backoff].astype(np.int32),
        backoff_cost=np.r_[known.backoff_cost, letters.backoff_cost],
    )
    return LanguageModel(language.words + model.words[1:], automaton, language.start, language.order)


def _token(unit: str, position: int) -> str:
    return f"{_MARK}{position}{unit}"


def _tokens(units: Sequence[str]) -> list[str]:
    return [_token(unit, BEGINS * (n == 0) | ENDS * (n == len(units) - 1)) for n, unit in enumerate(units)]
