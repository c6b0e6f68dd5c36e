"""Tune every method on speakers that are held out, and choose the best."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from soundalike.cluster.runner import Handle, Runner, each
from soundalike.corpus.recording import Recording, in_batches
from soundalike.jobs.features import features_of
from soundalike.jobs.progress import progress
from soundalike.jobs.workers import Served, serving
from soundalike.recognition import confidence, disputes, methods
from soundalike.recognition.denoising import NOISE
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.methods import BEST, TEMPLATES_ALONE, WITH_NETWORK
from soundalike.recognition.model import POSTERIORS
from soundalike.recognition.passes import acoustic_weight, recognise
from soundalike.recognition.recipes import network_of
from soundalike.recognition.settings import Settings
from soundalike.scoring.edits import ErrorCounts, align_words, count_errors
from soundalike.search.exemplars import Mask, stored_utterance
from soundalike.storage.store import Store
from soundalike.training import calibration, weights

_BATCH_SECONDS = 20
_ONE_PASS_BATCHES = 4  # one-pass DTW is slow, and only its kind of template and its confidence need it run
_PAYS = 0.97  # a costly part is kept in ``best`` if it leaves at most this share of the errors

Batch = Sequence[tuple[Recording, Mask]]


class _Trial(NamedTuple):
    """One held-out utterance under one method."""

    rivals: list[weights.Rival]
    counts: ErrorCounts
    evidence: list[np.ndarray]
    right: list[bool]


def tune(
    runner: Runner, store: Store, held_out: Batch, vocabulary: int
) -> tuple[dict[str, dict[str, Any]], dict[str, float]]:
    """Each method's settings, and its word error rate when last tried. ``store`` has not seen ``held_out``."""
    seconds, columns = store.front_end.frame_seconds, store.manifest.fitted["cost_columns"]
    built = (*methods.BUILT, *(name for name in WITH_NETWORK if store.has(network_of(name).part)))
    with serving(runner, store) as served, progress("Tuning", 10.5) as advance:
        tuner = _Tuner(runner, served, held_out, methods.usual_weight(seconds), advance)
        base = tuner.calibrate(methods.base_settings(vocabulary, store.has(POSTERIORS), store.has(NOISE)))
        first = tuner.fit({name: methods.untuned_first_pass(name, base, seconds) for name in built}, 2)
        chosen = tuner.cheapest("knn+hmm", built[-1])
        later = {
            name: methods.untuned(name, first.__getitem__, seconds, columns)
            for name, under in methods.SECOND_PASSES.items()
            if under in (*methods.BUILT, chosen)
        }
        later[TEMPLATES_ALONE] = methods.untuned_templates_alone(
            first["knn"], acoustic_weight(first["knn"]), columns
        )
        tuned = first | tuner.fit(later, 1)
        kinds = (0, 1) if vocabulary <= methods.SMALL_VOCABULARY else (0,)
        alone = [tuned[TEMPLATES_ALONE].changed({"one_pass": 1, "word_templates": kind}) for kind in kinds]
        tuned[TEMPLATES_ALONE] = tuner.choose(TEMPLATES_ALONE, alone)
        chosen = tuner.cheapest(chosen, f"{chosen}+template")
        tuner.rates |= {BEST: tuner.rates[chosen]} if tuner.rates else {}
        tuned[BEST] = tuner.with_letters(tuned[chosen]) if store.front_end.letters else tuned[chosen]
    return {name: settings.to_dict() for name, settings in tuned.items()}, tuner.rates


def tune_further(
    runner: Runner, store: Store, held_out: Batch, name: str, start: Settings
) -> tuple[Settings, dict[str, float]]:
    """Likewise for one method that `build` left."""
    rounds = 1 if start.templates else 2
    with serving(runner, store) as served, progress(f"Tuning {name}", 5 if rounds > 1 else 3.5) as advance:
        tuner = _Tuner(runner, served, held_out, methods.usual_weight(store.front_end.frame_seconds), advance)
        return tuner.fit({name: start}, rounds)[name], tuner.rates


class _Tuner:
    def __init__(
        self,
        runner: Runner,
        served: Handle,
        held_out: Batch,
        usual_weight: float,
        advance: Callable[[float], object],
    ) -> None:
        self.runner, self.served, self.usual_weight, self.advance = runner, served, usual_weight, advance
        masks = {recording.utterance.id: mask for recording, mask in held_out}
        batches = in_batches((recording for recording, _ in held_out), _BATCH_SECONDS)
        self.batches = [
            [(recording, masks[recording.utterance.id]) for recording in batch] for batch in batches
        ]
        self.rates: dict[str, float] = {}

    def calibrate(self, base: Settings) -> Settings:
        gathered = self._gather(_chances, base, self.batches[::2], work=0.5)
        return calibration.calibrated(base, gathered) if gathered else base

    def fit(self, start: Mapping[str, Settings], rounds: int) -> dict[str, Settings]:
        """Each round decodes with the weights so far, and adds the rivals that it meets to those before."""
        tuned, pools = (
            dict(start),
            {name: defaultdict[int, dict[object, weights.Rival]](dict) for name in start},
        )
        for left in reversed(range(rounds)):
            trials = self._gather(_try_methods, tuned, self.batches, work=2.5 if rounds > 1 else 3.5)
            for name in start:
                own = [trial[name] for trial in trials]
                for n, trial in enumerate(own):
                    pools[name][n].update({rival.words: rival for rival in trial.rivals})
                rivals = [list(pool.values()) for pool in pools[name].values()]
                tuned[name] = weights.fit_weights(start[name], tuned[name], rivals, self.usual_weight)
                if not left:
                    tuned[name] = self._finished(name, tuned[name], own)
        return tuned

    def choose(self, name: str, options: Sequence[Settings]) -> Settings:
        trials = self._gather(
            _try_methods, dict(enumerate(options)), self.batches[:_ONE_PASS_BATCHES], work=1
        )
        best = min(range(len(options)), key=lambda n: sum(trial[n].counts.errors for trial in trials))
        return self._finished(name, options[best], [trial[best] for trial in trials])

    def cheapest(self, plain: str, costly: str) -> str:
        return costly if self.rates and self.rates[costly] < _PAYS * self.rates[plain] else plain

    def with_letters(self, settings: Settings) -> Settings:
        """Switched on if that pays; its coefficients are fitted either way."""
        if not (trials := self._gather(_dispute, settings, self.batches, work=0.5)):
            return settings
        counts = sum((counts for counts, _ in trials), ErrorCounts())
        arbiter, saved = disputes.fit([case for _, cases in trials for case in cases])
        self.rates[BEST] = round((counts.errors - saved) / max(counts.words, 1), 4)
        return replace(settings, arbiter=arbiter, letters="on" if saved else "off")

    def _finished(self, name: str, settings: Settings, trials: Sequence[_Trial]) -> Settings:
        if trials:
            self.rates[name] = round(sum((trial.counts for trial in trials[1:]), trials[0].counts).wer, 4)
        return _confident(settings, trials)

    def _gather(
        self, function: Callable[..., Any], argument: Any, batches: Sequence[Batch], work: float
    ) -> list[Any]:
        results = []
        for result in each(self.runner, function, ((batch, self.served, argument) for batch in batches)):
            results += result
            self.advance(work / len(batches))
        return results


def _confident(settings: Settings, trials: Sequence[_Trial]) -> Settings:
    rows, right = (
        [row for trial in trials for row in trial.evidence],
        [r for trial in trials for r in trial.right],
    )
    return (
        replace(settings, confidence=confidence.calibrate(np.array(rows), np.array(right)))
        if rows
        else settings
    )


def _hearing(served: Served, recording: Recording, mask: Mask) -> tuple[Hearing, np.ndarray]:
    """From its stored frames, so that tuning needs no audio; and their labels."""
    frames, labels = stored_utterance(served.shards, recording.utterance.id)
    return Hearing(served.recogniser(), frames, mask), labels


def _chances(batch: Batch, served: Served, settings: Settings) -> list[calibration.Chances]:
    return [calibration.chances(*_hearing(served, recording, mask), settings) for recording, mask in batch]


def _dispute(
    batch: Batch, served: Served, settings: Settings
) -> list[tuple[ErrorCounts, list[disputes.Case]]]:
    trials = []
    for recording, mask in batch:
        hearing, _ = _hearing(served, recording, mask)
        model, heard = hearing.model, recognise(hearing, settings, cite=False)
        letters = model.letters(features_of(recording, model.front_end, lambda _: None))
        found = disputes.disputes(heard, letters, model.language) if letters else []
        counts = count_errors(recording.words, [one.word for one in heard])
        trials.append((counts, disputes.cases(heard, found, recording.words)))
    return trials


def _try_methods(batch: Batch, served: Served, tried: Mapping[Any, Settings]) -> list[dict[Any, _Trial]]:
    trials = []
    for recording, mask in batch:
        hearing, _ = _hearing(served, recording, mask)
        trials.append({name: _try(hearing, settings, recording.words) for name, settings in tried.items()})
    return trials


def _try(hearing: Hearing, settings: Settings, reference: Sequence[str]) -> _Trial:
    heard = recognise(hearing, settings, cite=False)
    words = [word.word for word in heard]
    right = [said == found for said, found in align_words(reference, words) if found is not None]
    rivals = [] if settings.one_pass else weights.rivals(hearing, settings, reference)
    return _Trial(rivals, count_errors(reference, words), [word.evidence for word in heard], right)
