"""The stored speech behind each recognised word: the templates of its chain, or the exemplars that voted for it."""

from collections.abc import Sequence

import numpy as np

from soundalike.arrays import ranges
from soundalike.engine import WordHypothesis
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.model import Model
from soundalike.hmm.templates import table
from soundalike.hmm.templates.chains import follows
from soundalike.retrieval.citations import Support, find_citations
from soundalike.retrieval.labels import Labelling

_CITED = 3  # for each word
_NO_SUPPORT = Support(np.empty(0, int), np.empty(0, int), np.empty(0))


def with_templates(words: Sequence[WordHypothesis], best: LatticePath) -> list[WordHypothesis]:
    """With the genders of each word's templates, and the times where one was not recorded right after the last."""
    if best.chain is None:
        return list(words)
    lattice, before, after, found = best.lattice, best.chain[:-1], best.chain[1:], []
    jumps = best.path[1:][(before[:, table.START] != NONE) & ~follows(before, after)]
    for word, span in zip(words, lattice.word_spans(best.path), strict=True):
        changes = lattice.time[lattice.source[span[np.isin(span, jumps)]]]
        genders = best.chain[np.searchsorted(best.path, span), table.TRAITS]
        found.append(word._replace(changes=tuple(changes.tolist()), genders=tuple(genders.tolist())))
    return found


def with_citations(
    model: Model,
    labelling: Labelling,
    weights: Sequence[float],
    words: Sequence[WordHypothesis],
    best: LatticePath,
) -> list[WordHypothesis]:
    states = model.states_under(labelling)
    found = _voters(best, states, weights) if best.chain is None else _links(best, best.chain)
    support = Support(*map(np.concatenate, zip(_NO_SUPPORT, *found, strict=True)))
    cited = find_citations(model.shards, support, len(words), _CITED, model.front_end.frame_seconds)
    return [word._replace(citations=tuple(own)) for word, own in zip(words, cited, strict=True)]


def _links(best: LatticePath, chain: np.ndarray) -> list[Support]:
    found = []
    for place, span in enumerate(best.lattice.word_spans(best.path)):
        own = chain[np.searchsorted(best.path, span)]
        starts, ends = own[own[:, table.START] != NONE][:, [table.START, table.END]].T
        ids = ranges(starts, ends - starts)
        found.append(Support(np.full(len(ids), place), ids, np.ones(len(ids))))
    return found


def _voters(best: LatticePath, states: States, weights: Sequence[float]) -> list[Support]:
    lattice, found = best.lattice, []
    word, unit = np.full((2, len(best.scores[0].matrix), 1), NONE)
    for place, span in enumerate(lattice.word_spans(best.path)):
        for arc in span:
            frames = slice(lattice.time[lattice.source[arc]], lattice.time[lattice.target[arc]])
            word[frames], unit[frames] = place, lattice.unit[arc]
    for weight, (_, votes, _) in zip(weights, best.scores, strict=True):
        if votes:
            won = (states.unit_of[votes.labels] == unit) & (votes.weights > 0)
            found.append(Support(word[won.nonzero()[0], 0], votes.ids[won], weight * votes.weights[won]))
    return found
