"""Tune methods on speakers that are held out, and choose the best."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from soundalike.corpus.segment import Segment
from soundalike.features.front_end import Features
from soundalike.recognition import combination, confidence, methods
from soundalike.recognition.config import Config
from soundalike.recognition.model import Model, usual_weight
from soundalike.recognition.pipeline import search, words_of
from soundalike.scorers.acoustic_model import per_model
from soundalike.scoring.edits import ErrorCounts, align_words, count_errors
from soundalike.search.exemplars import Mask, stored_utterance
from soundalike.search.neighbours import find_neighbours
from soundalike.stages import Run, Sharing
from soundalike.tuning import calibration, mwer

_ONE_PASS_BATCHES = slice(4)  # one-pass DTW is slow, and only its kind of template and its confidence need it
_PAYS = 0.97  # a costly part is kept in ``best`` if it leaves at most this share of the errors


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


class Tuner:
    """Gathers each method's settings, and its word error rate when last tried."""

    def __init__(
        self, held_out: HeldOut, frame_seconds: float, vocabulary: int, columns: Sequence[str]
    ) -> None:
        self._held_out, self._seconds = held_out, frame_seconds
        self._vocabulary, self._columns = vocabulary, columns
        self.tuned: dict[str, Config] = {}
        self.rates: dict[str, float] = {}

    def choose_best(
        self, base: Config, candidates: Sequence[str], extract: Callable[[Segment], Features] | None
    ) -> None:
        """Of the first passes, the last if it pays; then its second pass, and then the CTC output, if they do."""
        if gathered := self._held_out(_chances, base, batches=slice(None, None, 2)):
            base = calibration.calibrated(base, gathered)
        self._fit({name: methods.untuned_first_pass(name, base, self._seconds) for name in candidates}, 2)
        first = self._cheaper(candidates[0], candidates[-1])
        second = f"{first}+template"
        self.tune(second, methods.untuned(second, self.tuned.__getitem__, self._seconds, self._columns))
        chosen = self._cheaper(first, second)
        self.tuned[methods.BEST] = self.tuned[chosen]
        self.rates |= {methods.BEST: self.rates[chosen]} if self.rates else {}
        if extract and (trials := self._held_out(_disagreements, self.tuned[chosen], extract)):
            counts = sum((counts for counts, _ in trials), ErrorCounts())
            weights, saved = combination.fit([case for _, cases in trials for case in cases])
            self.rates[methods.BEST] = round((counts.errors - saved) / max(counts.words, 1), 4)
            fitted = combination.Combination("on" if saved else "off", weights)
            self.tuned[methods.BEST] = replace(self.tuned[chosen], combination=fitted)

    def tune(self, name: str, start: Config) -> None:
        self._fit({name: start.changed({"one_pass": 0})}, 1 if start.rescoring.on else 2)
        if start.template_search.one_pass:
            kinds = (0, 1) if self._vocabulary <= methods.SMALL_VOCABULARY else (0,)
            options = {k: self.tuned[name].changed({"one_pass": 1, "word_templates": k}) for k in kinds}
            trials = self._held_out(_try_methods, options, batches=_ONE_PASS_BATCHES)
            best = min(options, key=lambda kind: sum(trial[kind].counts.errors for trial in trials))
            self._finish(name, options[best], [trial[best] for trial in trials])

    def _fit(self, start: Mapping[str, Config], rounds: int) -> None:
        """Each round decodes with the weights so far, and adds the entries that it meets to those before."""
        tuned, pools = dict(start), defaultdict[str, dict[int, dict[object, mwer.NBestEntry]]](dict)
        for _ in range(rounds):
            trials = self._held_out(_try_methods, tuned)
            for name in start:
                for n, trial in enumerate(trials):
                    pools[name].setdefault(n, {}).update({one.words: one for one in trial[name].entries})
                lists = [list(pool.values()) for pool in pools[name].values()]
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


def _stored(model: Model, segment: Segment) -> tuple[np.ndarray, np.ndarray, Run]:
    """Its frames and labels, so that tuning needs no audio; and a `Sharing` that has its neighbours from earlier passes."""
    kept, name = _searches(model), segment.utterance.id
    frames, labels, searches = kept.get(name) or kept.setdefault(
        name, (*stored_utterance(model.shards, name), {})
    )
    return frames, labels, Sharing({find_neighbours: searches})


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
        text, names = [word.word for word in words], model.language(None).words
        right = [said == found for said, found in align_words(segment.words, text) if found is not None]
        entries = mwer.nbest(config, best, names, segment.words) if best.scores else []
        trials[name] = _Trial(entries, count_errors(segment.words, text), [w.evidence for w in words], right)
    return trials


def _disagreements(
    model: Model, segment: Segment, mask: Mask, config: Config, extract: Callable[[Segment], Features]
) -> tuple[ErrorCounts, list[combination.Case]]:
    (frames, _, run), ctc = _stored(model, segment), extract(segment).ctc
    words = words_of(model, config, search(model, config, frames, mask, run))
    found = combination.disagreements(words, ctc, model.language(None)) if ctc else []
    counts = count_errors(segment.words, [one.word for one in words])
    return counts, combination.cases(words, found, segment.words)
