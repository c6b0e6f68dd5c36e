"""Tune methods on speakers that are held out, and choose the best."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from soundalike.corpus.segment import Segment
from soundalike.engine import Options, Speech
from soundalike.hmm import confidence, methods
from soundalike.hmm.config import Config
from soundalike.hmm.engine import n_best_generator, search, words_of
from soundalike.hmm.evidence import FirstPassResult, HmmEvidence
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.first_pass import FirstPass
from soundalike.hmm.model import Model, usual_weight
from soundalike.hmm.scorers.acoustic_model import per_model
from soundalike.hmm.scorers.sparse import find_codes
from soundalike.hmm.tuning import calibration, mwer, trust
from soundalike.rescoring.combination import Combination, weigh
from soundalike.rescoring.edits import NO_PHRASES
from soundalike.rescoring.nbest import Remembering
from soundalike.retrieval.exemplars import Mask, stored_utterance
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.scoring.edits import ErrorCounts, align_words, count_errors
from soundalike.stages import Sharing, StageRunner

_ONE_PASS_BATCHES = slice(4)  # one-pass DTW is slow, and only its kind of template and its confidence need it
_MOST_ROUNDS = 8  # for a sweep's cell, which stops after two that gain nothing
_STARTS = (1, 3)  # times a cell's weights, with no costs
_PAYS = 0.97  # a costly part is kept in ``best`` if it leaves at most this share of the errors

Hear = Callable[[Segment], tuple[Speech, Features]]


class HeldOut(Protocol):
    def __call__(self, function: Callable[..., Any], *arguments: Any, batches: slice = ...) -> list[Any]:
        """``function(model, segment, mask, *arguments)`` of each utterance. The model has not seen them."""
        ...


class _Trial(NamedTuple):
    """One held-out utterance under one method."""

    entries: list[mwer.NBestEntry]
    counts: ErrorCounts
    evidence: list[np.ndarray]
    right: list[bool]


class _Pools:
    """Each held-out utterance's entries, over all rounds so far."""

    def __init__(self) -> None:
        self._entries = defaultdict[int, dict[object, mwer.NBestEntry]](dict)

    def joined(self, trials: Sequence[_Trial]) -> list[list[mwer.NBestEntry]]:
        for n, trial in enumerate(trials):
            self._entries[n] |= {one.words: one for one in trial.entries}
        return [list(pool.values()) for pool in self._entries.values()]


class Tuner:
    """Gathers each method's settings, and its word error rate when last tried."""

    def __init__(
        self, held_out: HeldOut, frame_seconds: float, vocabulary: int, columns: Sequence[str]
    ) -> None:
        self._held_out, self._seconds = held_out, frame_seconds
        self._vocabulary, self._columns = vocabulary, columns
        self.tuned: dict[str, Config] = {}
        self.rates: dict[str, float] = {}

    def choose_best(self, base: Config, candidates: Sequence[str]) -> None:
        """Of the first passes, the last if it pays; then its second pass, if that does."""
        if gathered := self._held_out(_chances, base, batches=slice(None, None, 2)):
            base = calibration.calibrated(base, gathered)
        self._fit({name: methods.untuned_first_pass(name, base, self._seconds) for name in candidates}, 2)
        first = self._cheaper(candidates[0], candidates[-1])
        second = f"{first}+template"
        self.tune(second, methods.untuned(second, self.tuned.__getitem__, self._seconds, self._columns))
        chosen = self._cheaper(first, second)
        self.tuned[methods.BEST] = self.tuned[chosen]
        self.rates |= {methods.BEST: self.rates[chosen]} if self.rates else {}

    def combine(self, start: Combination, hear: Hear) -> None:
        """Make ``best`` start from the pretrained model's words."""
        config = self.tuned[methods.BEST]
        cases = [case for case in self._held_out(_case, replace(config, combination=start), hear) if case]
        tuned, rates = trust.tune(start, cases)
        self.tuned[methods.BEST] = replace(config, combination=tuned)
        self.rates = {name: rate for name, rate in self.rates.items() if name != methods.BEST} | rates

    def tune(self, name: str, start: Config) -> None:
        self._fit({name: start.changed({"one_pass": 0})}, 2)
        if start.template_search.one_pass:
            kinds = (0, 1) if self._vocabulary <= methods.SMALL_VOCABULARY else (0,)
            options = {k: self.tuned[name].changed({"one_pass": 1, "word_templates": k}) for k in kinds}
            trials = self._held_out(_try_methods, options, batches=_ONE_PASS_BATCHES)
            best = min(options, key=lambda kind: sum(trial[kind].counts.errors for trial in trials))
            self._finish(name, options[best], [trial[best] for trial in trials])

    def adjusted(self, cells: Sequence[tuple[Config, Collection[str]]]) -> list[Config]:
        """Each with the weights and costs that made the fewest errors, apart from the named ones, which stay."""
        tried = {
            n: cell.changed(
                {"one_pass": 0, "lattice_beam": max(cell.first_pass.lattice_beam, FirstPass.lattice_beam)}
            )
            for n, (cell, _) in enumerate(cells)
        }
        tried |= self._starts({n: (tried[n], named) for n, (_, named) in enumerate(cells)})
        pools, best = {n: _Pools() for n in tried}, dict[int, tuple[int, int, Config]]()
        for turn in range(_MOST_ROUNDS):
            trials = self._held_out(_try_methods, tried) if tried else []
            for n, config in list(tried.items()):
                errors = sum(trial[n].counts.errors for trial in trials)
                if n not in best or errors < best[n][0]:
                    best[n] = errors, turn, config
                lists = pools[n].joined([trial[n] for trial in trials])
                tried[n] = mwer.fit_weights(config, config, lists, usual_weight(self._seconds), cells[n][1])
                if tried[n] == config or turn > best[n][1] + 1:
                    del tried[n]
        return [
            best[n][2].changed({name: cell.values[name] for name in ("one_pass", "lattice_beam")})
            for n, (cell, _) in enumerate(cells)
        ]

    def _starts(self, cells: Mapping[int, tuple[Config, Collection[str]]]) -> dict[int, Config]:
        """For each first pass, the best of a few. Under another scorer's weights, a lattice may hold no word to tune by."""
        options = {}
        for n, (cell, named) in cells.items():
            if not cell.rescoring.on:
                options[n, 0] = cell
                for factor in _STARTS:
                    plain = {name: factor * weight for name, weight in cell.weights.items()}
                    plain |= {"word_cost": 0, "silence_cost": 0}
                    options[n, factor] = cell.changed({k: v for k, v in plain.items() if k not in named})
        trials = self._held_out(_try_methods, options) if options else []
        ranked = sorted(options, key=lambda key: sum(trial[key].counts.errors for trial in trials))
        return {n: options[n, factor] for n, factor in reversed(ranked)}

    def _fit(self, start: Mapping[str, Config], rounds: int) -> None:
        """Each round decodes with the weights so far, and adds the entries that it meets to those before."""
        tuned, pools = dict(start), {name: _Pools() for name in start}
        for _ in range(rounds):
            trials = self._held_out(_try_methods, tuned)
            for name in start:
                lists = pools[name].joined([trial[name] for trial in trials])
                tuned[name] = mwer.fit_weights(start[name], tuned[name], lists, usual_weight(self._seconds))
        for name in start:
            self._finish(name, tuned[name], [trial[name] for trial in trials])

    def _finish(self, name: str, config: Config, trials: Sequence[_Trial]) -> None:
        if trials:
            self.rates[name] = round(sum((trial.counts for trial in trials), ErrorCounts()).wer, 4)
        if rows := [row for trial in trials for row in trial.evidence]:
            right = np.array([one for trial in trials for one in trial.right])
            config = replace(config, confidence=confidence.calibrate(np.array(rows), right))
        self.tuned[name] = config

    def _cheaper(self, plain: str, costly: str) -> str:
        return costly if self.rates and self.rates[costly] < _PAYS * self.rates[plain] else plain


def _stored(model: Model, segment: Segment) -> tuple[np.ndarray, np.ndarray, StageRunner]:
    """Its frames and labels, so that tuning needs no audio; and a `Sharing` that has its searches of earlier passes."""
    kept, name = _searches(model), segment.utterance.id
    frames, labels, searches = kept.get(name) or kept.setdefault(
        name, (*stored_utterance(model.shards, name), {find_neighbours: {}, find_codes: {}})
    )
    return frames, labels, Sharing(dict(searches))


@per_model
def _searches(_: Model) -> dict[str, Any]:
    return {}


def _chances(model: Model, segment: Segment, mask: Mask, config: Config) -> calibration.Chances:
    frames, labels, run = _stored(model, segment)
    return calibration.chances(model, config, frames, labels, mask, run)


def _try_methods(
    model: Model, segment: Segment, mask: Mask, tried: Mapping[Any, Config]
) -> dict[Any, _Trial]:
    (frames, _, run), trials = _stored(model, segment), {}
    for name, config in tried.items():
        words = words_of(model, config, best := search(model, config, frames, mask, run))
        text, names = [word.word for word in words], config.first_pass.language(model).words
        right = [said == found for said, found in align_words(segment.words, text) if found is not None]
        states, by_letter = model.states_under(config.labelling(model)), not model.parts.orthography.english
        entries = mwer.nbest(config, best, states, names, segment.words, by_letter) if best.scores else []
        trials[name] = _Trial(entries, count_errors(segment.words, text), [w.evidence for w in words], right)
    return trials


def _case(model: Model, segment: Segment, mask: Mask, config: Config, hear: Hear) -> trust.Case | None:
    (frames, _, run), (speech, features) = _stored(model, segment), hear(segment)
    if not (speech.spans and (features.ctc or features.states is not None)):
        return None
    best = search(model, config, frames, mask, run)
    words = [
        one.in_seconds(speech.start, model.front_end.frame_seconds) for one in words_of(model, config, best)
    ]
    heard = FirstPassResult.of(model, [*config.weights.values()], frames, mask, best, words, speech.start)
    generator = Remembering(n_best_generator(model, config.combination, speech, features, 1.0, Options()))
    weighed, unheard = (
        weigh(config.combination, generator, NO_PHRASES, HmmEvidence(model, side), None)
        for side in (heard, None)
    )
    return trust.Case(segment.words, weighed, unheard, heard.measures)
