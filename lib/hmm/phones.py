"""The phones of words whose times are known."""

from collections.abc import Iterator, Sequence

import numpy as np

from soundalike.engine import TimedPhone, WordHypothesis
from soundalike.hmm.acoustics.alignment import WORD, Alignment, align
from soundalike.hmm.acoustics.states import UNIT
from soundalike.hmm.training.statistics import Aligner, transcript_graph
from soundalike.text.lexicon import Lexicon


def phones_by_word(alignment: Alignment, units: Sequence[str]) -> dict[int, tuple[TimedPhone, ...]]:
    """In frames, under each word's place in the text."""
    found, starts = dict[int, tuple[TimedPhone, ...]](), alignment.starts.tolist()
    for n, (unit, word) in enumerate(alignment.phones[:, [UNIT, WORD]].tolist()):
        if word >= 0:
            found[word] = (*found.get(word, ()), (units[unit], starts[n], starts[n + 1]))
    return found


def with_phones(
    aligner: Aligner, words: Sequence[WordHypothesis], lexicon: Lexicon, features: np.ndarray, origin: float
) -> Iterator[WordHypothesis]:
    """Each recognised word is aligned within its own seconds, whichever search or proposer it came from."""
    frames, step, states = aligner.frames(features), aligner.front_end.frame_seconds, aligner.states
    for word in words:
        if not (ways := lexicon.pronunciations.get(word.word)):
            yield word
            continue
        first, last = (max(0, round((time - origin) / step)) for time in (word.start, word.end))
        graph = transcript_graph([word.word], lexicon.pronunciations, states.unit_ids)
        found = align(graph, frames[first:last], states, aligner.gmms) if len(frames[first:last]) else None
        if found:
            own = phones_by_word(found, states.units)[0]
            names = [name for name, _, _ in own]
            inner = [word.start + start * step for _, start, _ in own[1:]]
        else:  # it is shorter than its states allow
            names, inner = list(ways[0]), np.linspace(word.start, word.end, len(ways[0]) + 1)[1:-1].tolist()
        times = [word.start, *(round(time, 3) for time in inner), word.end]
        yield word._replace(phones=tuple(zip(names, times, times[1:], strict=False)))
