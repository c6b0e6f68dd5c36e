"""A language model as a back-off automaton on flat arrays: the form that the decoder searches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

END = 0  # id of the end of a sentence, "</s>"


class Automaton(NamedTuple):
    """States are histories. A word with no arc from a state is looked up in its back-off state.

    State 0 is the empty history. Every state's back-off state has a lower number than itself.
    Costs are negative natural logarithms.
    """

    first_arc: np.ndarray  # int64 [states + 1]
    word: np.ndarray  # int32 [arcs], ascending within a state
    cost: np.ndarray  # float32 [arcs]
    target: np.ndarray  # int32 [arcs]
    backoff: np.ndarray  # int32 [states], -1 where there is none
    backoff_cost: np.ndarray  # float32 [states]


@dataclass(frozen=True)
class LanguageModel:
    """Word ids index ``words``, whose first entry is "</s>". Neither "<s>" nor "<unk>" is a word."""

    words: tuple[str, ...]
    automaton: Automaton
    start: int  # the state at the start of a sentence
    order: int
