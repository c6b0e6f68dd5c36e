"""An encoder's CTC output: its greedy transcript, and the alignment cost of any other."""

import unicodedata
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from soundalike.kernels import kernel


class TimedWord(NamedTuple):
    word: str
    start: int  # the frame of its first letter
    end: int  # the frame after its last


class CtcPosteriors(NamedTuple):
    """The output of a model that was trained by connectionist temporal classification (Graves et al. 2006)."""

    names: tuple[str, ...]  # of the labels: "" is the blank, " " the word separator, and "\0" a special token
    log_probabilities: np.ndarray  # float16 [frames, names]

    def propose(self) -> list[TimedWord]:
        """The greedy transcript."""
        best = self.log_probabilities.argmax(axis=1)
        begins = np.flatnonzero(np.diff(best, prepend=-1))
        runs = [
            (self.names[best[start]], int(start), int(end))
            for start, end in zip(begins, [*begins[1:], len(best)], strict=False)
            if self.names[best[start]] not in ("", "\0")
        ]
        words = (list(run) for gap, run in groupby(runs, lambda run: run[0] == " ") if not gap)
        return [TimedWord("".join(run[0] for run in word), word[0][1], word[-1][2]) for word in words]

    def cost(self, words: Sequence[str], start: int, end: int | None) -> float:
        """The cost of the best alignment of ``words`` to these frames, less that of the greedy path."""
        frames = self.log_probabilities[start:end].astype(np.float32)
        costs = frames.max(axis=1, keepdims=True) - frames
        labels = [self.names.index(letter) for word in words for letter in " " + self._in_alphabet(word)]
        gap, blank = self.names.index(" "), self.names.index("")
        return alignment_cost(costs, np.array([*labels, gap], np.int64), blank)

    def _in_alphabet(self, word: str) -> str:
        """The word without the accents and letters that the model lacks."""
        parts = (letter if letter in self.names else unicodedata.normalize("NFKD", letter) for letter in word)
        return "".join(letter for letter in "".join(parts) if letter in self.names)


@kernel
def alignment_cost(costs: np.ndarray, labels: np.ndarray, blank: int) -> float:
    """Viterbi over the labels with blanks between them. The first and the last label may be left out."""
    size = 2 * len(labels) + 1  # the odd states are the labels
    reached = np.full(size, np.inf)
    reached[0] = reached[2] = 0
    for row in costs:
        for state in range(size - 1, -1, -1):
            best, label = reached[state], labels[state // 2] if state % 2 else blank
            if state:
                best = min(best, reached[state - 1])
            if state % 2 and state > 1 and label != labels[state // 2 - 1]:
                best = min(best, reached[state - 2])
            reached[state] = best + row[label]
    return reached[max(size - 4, 0) :].min()
