"""A language model as a back-off automaton on flat arrays: the form that the decoder searches."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from soundalike.hmm.language.automaton import UNKNOWN, Automaton, walk

END_WORD = "</s>"


@dataclass(frozen=True)
class LanguageModel:
    """Word ids index ``words``, whose first entry is "</s>". Neither "<s>" nor "<unk>" is a word."""

    words: tuple[str, ...]
    automaton: Automaton
    start: int  # the state at the start of a sentence
    order: int

    @cached_property
    def ids(self) -> Mapping[str, int]:
        return {word: index for index, word in enumerate(self.words)}

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The model as one-dimensional numeric arrays; the words are lines of UTF-8."""
        return {
            **self.automaton._asdict(),
            "words": np.frombuffer("\n".join(self.words).encode(), np.uint8),
            "start": np.array([self.start], np.int64),
            "order": np.array([self.order], np.int64),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of ``to_arrays``. The automaton shares the arrays' memory, which may be read-only."""
        return cls(
            words=tuple(arrays["words"].tobytes().decode().split("\n")),
            automaton=Automaton(*(np.asarray(arrays[name]) for name in Automaton._fields)),
            start=int(arrays["start"][0]),
            order=int(arrays["order"][0]),
        )

    def word_costs(self, words: Sequence[str]) -> np.ndarray:
        """The cost of each word of a sentence, then of its end: float64 [words + 1].

        An unknown word costs infinity, and the next word is scored with no history.
        """
        return self.text_costs([words])

    def text_costs(self, sentences: Iterable[Sequence[str]]) -> np.ndarray:
        """The ``word_costs`` of all sentences, end to end."""
        ids = [self.ids.get(word, UNKNOWN) for words in sentences for word in (*words, END_WORD)]
        return walk(self.automaton, self.start, np.array(ids, np.int32))
