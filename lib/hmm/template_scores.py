"""What the templates say of each arc of a lattice: the evidence that the second pass weighs."""

import numpy as np

from soundalike.arrays import sum_by
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.decode.lattice import arc_costs, arc_posteriors, word_sums
from soundalike.hmm.first_pass import FirstPass
from soundalike.hmm.hypothesis import LatticePath, Matched
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import per_model
from soundalike.hmm.scorers.base import Observations
from soundalike.hmm.templates.chains import Choices
from soundalike.hmm.templates.lengths import Lengths
from soundalike.hmm.templates.matching import Candidates, Matching, match_lattice, match_words
from soundalike.hmm.templates.table import START, codes
from soundalike.retrieval.neighbours import find_neighbours

_AVERAGED = 5  # templates
_PROBES = 8
_UNMATCHED = 1.5  # an arc that no template fits pays this many times the usual gap from the mixtures to DTW


def match_templates(
    model: Model,
    first: FirstPass,
    matching: Matching,
    temperature: float,
    observed: Observations,
    hypothesis: LatticePath,
) -> Matched:
    lattice, costs = hypothesis.lattice, hypothesis.costs
    posteriors = arc_posteriors(lattice, costs, 0.5)
    frames, mask, k = observed.frames, observed.mask, matching.template_neighbours
    near = find_neighbours(model.shards, model.quantiser, frames, k, _PROBES, mask).ids if k else None
    found = match_lattice(model.shards, frames, lattice, posteriors, matching, mask, near)
    real, means = _best_few(found, 1)
    spans, ends = found.span_of[real], lattice.time[lattice.target]
    lengths = (ends - lattice.time[lattice.source]).astype(float)

    # Silence has no templates, and a phone may have none of its length. The mixtures stand in for DTW
    # there, moved by what DTW usually costs beyond them in this utterance.
    scores = first.with_garbage(observed.likelihoods, model.states)
    smooth = arc_costs(lattice, scores, scores).astype(float)
    best, average = smooth.copy(), smooth.copy()
    for column, own in ((best, found.cost[found.first[spans]]), (average, means)):
        gap = _per_frame(own - smooth[real], lengths[real], posteriors[real])
        column += lengths * (gap + (lattice.unit != SILENCE) * (_UNMATCHED - 1) * max(abs(gap), 2))
        column[real] = own

    names, word = first.language(model).words, np.zeros(len(costs))
    spelling = codes(names[token] if token != NONE else None for token in lattice.word)
    if matching.words:  # a word that was seldom recorded counts as fitting as well as the others usually do
        lengths = word_sums(lattice, costs, lengths)
        rows = np.column_stack([ends - lengths.astype(np.int64), ends, spelling])
        known, means = _best_few(match_words(model.shards, frames, rows, matching, mask, near), _AVERAGED)
        beyond = means - word_sums(lattice, costs, average)[known]
        word[known] = beyond - lengths[known] * _per_frame(beyond, lengths[known], posteriors[known])

    choices = _choices(found, real, best, spelling, temperature)
    best, average, word = (column / temperature for column in (best, average, word))
    return Matched(choices, best, average, word, _lengths(model).costs(lattice))


def _best_few(found: Candidates, least: int) -> tuple[np.ndarray, np.ndarray]:
    """Which arcs have at least so many templates, and for those the mean cost of the best few."""
    sizes = np.diff(found.first)
    span = np.repeat(np.arange(len(sizes)), sizes)
    top = np.arange(len(span)) - found.first[span] < _AVERAGED
    sums = sum_by(span[top], found.cost[top, None].astype(float), len(sizes))[:, 0]
    enough = np.append(sizes, 0)[found.span_of] >= least
    return enough, (sums / np.clip(sizes, 1, _AVERAGED))[found.span_of[enough]]


def _per_frame(costs: np.ndarray, lengths: np.ndarray, posteriors: np.ndarray) -> float:
    return float(posteriors @ costs / max(posteriors @ lengths, 1e-9))


def _choices(
    found: Candidates, real: np.ndarray, best: np.ndarray, spelling: np.ndarray, temperature: float
) -> Choices:
    """An arc that has no ``real`` template gets a blank one."""
    spans, blanks = found.span_of[real], np.zeros((int((~real).sum()), found.table.shape[1]), np.int64)
    blanks[:, START] = NONE
    low = np.empty(len(real), np.int64)
    low[real], low[~real] = found.first[spans], len(found.cost) + np.arange(len(blanks))
    high = low + 1
    high[real] = found.first[spans + 1]
    cost = np.concatenate([found.cost, best[~real]]) / temperature
    return Choices(low, high, cost, np.concatenate([found.table, blanks]), spelling)


@per_model
def _lengths(model: Model) -> Lengths:
    return Lengths.of(model.shards, model.states)
