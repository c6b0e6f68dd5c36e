"""Evaluate a grid of settings. Cells share stores, features and neighbour lists where their settings allow."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, SoundalikeError
from soundalike.files import locations
from soundalike.hmm.training import splits
from soundalike.jobs.batch import Condition, Request, decode, serving
from soundalike.jobs.build import BuildOptions, Plan, carry_out, plan_build
from soundalike.jobs.evaluate import read_references, scored, warn_of_held
from soundalike.jobs.recogniser import Recogniser
from soundalike.jobs.steps.cell_tuning import tuned_cells
from soundalike.jobs.steps.choose import Choice, MethodRequest, store_setup
from soundalike.jobs.steps.load import Location, Reading, leave_out
from soundalike.jobs.steps.on_demand import trained_for
from soundalike.jobs.steps.probe import probe_all
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.recipe import RUN, CorpusPlan, read_recipe
from soundalike.jobs.steps.results import Results, versions
from soundalike.jobs.steps.search_sweep import search_cells
from soundalike.jobs.steps.speech import mixing_of
from soundalike.report.sweep import Cell
from soundalike.scoring.evaluation import Evaluation
from soundalike.settings import values_of
from soundalike.storage.manifest import MANIFEST, Kind, fingerprint
from soundalike.storage.store import Store, open_store

_CELLS_AT_ONCE = 32  # decoded in one pass over the audio; an interruption loses at most these


class _Score(NamedTuple):
    evaluation: Evaluation
    peak_memory_mb: float


def sweep(
    recipe: Location, *, output: Location, workers: int | None = None, address: str | None = None
) -> list[Cell]:
    """Run a recipe (docs/sweeps.md), and write results.parquet, results.csv and report.html in ``output``.

    A cell that fails has an ``error``. Called again, it runs only the cells that failed, are new, or
    whose inputs have changed.
    """
    plan, folder = read_recipe(locations.absolute(recipe)), locations.absolute(output)
    results = Results(folder, [recipe, *plan.named()])
    cells: list[Cell] = []
    decodes = [
        one | {key: plan.paths[one[key]] for key in one.keys() & {"grammar", "noise"}} for one in plan.decodes
    ]
    with connect(address, workers, lambda: False) as runner:
        for corpus in plan.corpora:
            for build in [{}] if "store" in corpus.options else plan.builds:
                log.info("Sweeping %s", _name(corpus, build))
                outcomes = _run(runner, folder, corpus, build, decodes)
                cells += map(partial(_cell, corpus), (build | one for one in plan.decodes), outcomes)
        searches = [cell for search in plan.searches for cell in search_cells(runner, folder, search)]
    if cells:
        results.write(plan.title, cells)
    if searches:
        results.write_searches(searches)
    return cells + searches


def _run(
    runner: Runner,
    folder: str,
    corpus: CorpusPlan,
    build: Mapping[str, Any],
    decodes: Sequence[Mapping[str, Any]],
) -> list[_Score | str]:
    """Each decode's score over all folds, or why it has none."""
    try:
        folds = []
        for location, test in _stores(runner, folder, corpus, build, any("noise" in one for one in decodes)):
            with open_store(location) as store:
                possible = [_request(one) for one in decodes if isinstance(_condition(store, one), Condition)]
                ready = (
                    store
                    if store.kind is Kind.TRANSDUCER
                    else trained_for(store, possible, None, None, runner)
                )
                folds.append(_evaluate(runner, folder, ready, test, decodes))
    except Exception as error:  # a sweep runs unattended: one store's fault must not cost the other cells
        cause = str(error) if isinstance(error, SoundalikeError) else f"{type(error).__name__}: {error}"
        return [cause] * len(decodes)
    return [_pooled(scores) for scores in zip(*folds, strict=True)]


def _stores(
    runner: Runner, folder: str, corpus: CorpusPlan, build: Mapping[str, Any], noisy: bool
) -> Iterator[tuple[str, Sequence[Utterance]]]:
    """Each store, built if need be, with the utterances to test it on."""
    options = {**corpus.options, **build}
    on_frames = (
        Choice(options["store"]).frames_key
        if "store" in options
        else options.get("front_end") == "parakeet" and Choice().frames_key
    )
    key = on_frames if on_frames and not noisy else None
    test = (
        read_references(options.pop("test"), Reading(channel=options.get("channel"), frames_key=key))
        if "test" in options
        else []
    )
    if "store" in options:
        yield options["store"], test
        return
    folds, minutes = options.pop("folds", 0), options.pop("minutes", None)
    train, reading = options.pop("train"), Reading(channel=options.pop("channel", None))
    plan = plan_build(train, BuildOptions(options.pop("front_end", "whisper"), **options), reading)
    found = probe_all(runner, plan.utterances)
    leave_out(one for one in found if isinstance(one, Failure))
    segments = [one for one in found if isinstance(one, Segment)]
    for train, held_out in splits.speaker_folds(segments, folds) if folds else [(segments, [])]:
        if minutes:
            kept = {segment.utterance.id for segment in splits.sample(train, 60 * minutes)}
            train = [segment for segment in train if segment.utterance.id in kept]
        yield _built(runner, folder, plan, train), test or [segment.utterance for segment in held_out]


def _built(runner: Runner, folder: str, plan: Plan, train: Sequence[Segment]) -> str:
    lexicon = plan.lexicon and sorted(plan.lexicon.pronunciations.items())
    contents = [(r.content, r.utterance.text, dict(r.utterance.columns)) for r in train]
    options = plan.language, plan.shards, asdict(plan.given), zlib.crc32(b"".join(plan.parts.values()))
    inputs = [contents, repr(plan.front_end), lexicon, *options, versions()["soundalike"]]
    location = locations.join(folder, "stores", fingerprint(inputs)[:16])
    if not locations.is_file(locations.join(location, MANIFEST)):
        carry_out(runner, replace(plan, utterances=[r.utterance for r in train] or plan.utterances), location)
    return location


def _evaluate(
    runner: Runner, folder: str, store: Store, test: Sequence[Utterance], decodes: Sequence[Mapping[str, Any]]
) -> list[_Score | str]:
    warn_of_held(store, found := probe_all(runner, test))
    contents = [one if isinstance(one, Failure) else (one.content, one.utterance.text) for one in found]
    job = fingerprint([store.contents(), contents, versions()["soundalike"]])
    wanted = _tuned(runner, folder, store, [_condition(store, one) for one in decodes], decodes)
    names = {
        one: locations.join(folder, "cells", fingerprint([job, repr(one)])[:24] + ".json") for one in wanted
    }
    scores = {one: score for one in wanted if isinstance(one, Condition) and (score := _recalled(names[one]))}
    todo = sorted({one for one in wanted if isinstance(one, Condition)} - scores.keys(), key=_sharing_order)
    setup = store_setup(store)
    with serving(runner, setup) if todo else nullcontext(Recogniser.for_workers(setup)) as recogniser:
        for start in range(0, len(todo), _CELLS_AT_ONCE):
            group = todo[start : start + _CELLS_AT_ONCE]
            by_cell = zip(*decode(runner, recogniser, found, Request(group)), strict=True)
            for condition, results in zip(group, by_cell, strict=True):
                memory = max(result.peak_memory_mb for result in results)
                score = _Score(scored(setup, "", test, found, results), memory)
                scores[condition] = score
                if len(score.evaluation.failed) == sum(isinstance(one, Failure) for one in found):
                    saved = json.dumps([score.evaluation.to_dict(), score.peak_memory_mb])
                    locations.write_atomically(names[condition], saved.encode())
    return [one if isinstance(one, str) else scores[one] for one in wanted]


def _tuned(
    runner: Runner,
    folder: str,
    store: Store,
    wanted: Sequence[Condition | str],
    decodes: Sequence[Mapping[str, Any]],
) -> list[Condition | str]:
    cells = {
        n: (one.settings, frozenset(decode.keys() - RUN.keys()))
        for n, (one, decode) in enumerate(zip(wanted, decodes, strict=True))
        if isinstance(one, Condition) and decode.get("tune")
    }
    try:
        found = tuned_cells(runner, folder, store, cells.values())
    except InputError as error:
        return [str(error) if n in cells else one for n, one in enumerate(wanted)]
    return [
        one._replace(settings=found[cells[n]]) if n in cells and isinstance(one, Condition) else one
        for n, one in enumerate(wanted)
    ]


def _request(decode: Mapping[str, Any]) -> MethodRequest:
    changes = {key: value for key, value in decode.items() if key not in RUN}
    return MethodRequest(decode.get("method", "best"), changes, decode.get("grammar"))


def _sharing_order(condition: Condition) -> tuple[object, ...]:
    """Conditions that share their costly stages sort together."""
    weights = getattr(condition.settings, "weights", ())
    values = getattr(condition.settings, "values", values_of(condition.settings)).items()
    return condition.mixing, *(0 if name in weights else value for name, value in values)


def _condition(store: Store, decode: Mapping[str, Any]) -> Condition | str:
    try:
        mixing = mixing_of(decode.get("noise"), decode.get("snr"), decode.get("seed", 0))
        return Condition(store_setup(store, _request(decode)).options.settings, mixing)
    except InputError as error:
        return str(error)


def _recalled(location: str) -> _Score | None:
    with suppress(InputError, ValueError, KeyError, TypeError):
        evaluation, memory = json.loads(locations.read_bytes(location))
        return _Score(Evaluation.from_dict(evaluation), memory)
    return None


def _pooled(folds: Sequence[_Score | str]) -> _Score | str:
    scores = [score for score in folds if not isinstance(score, str)]
    if len(scores) < len(folds):
        return next(cause for cause in folds if isinstance(cause, str))
    parts = [score.evaluation for score in scores]
    whole = replace(
        parts[0],
        utterances=tuple(utterance for part in parts for utterance in part.utterances),
        audio_seconds=sum(part.audio_seconds for part in parts),
        cpu_seconds=sum(part.cpu_seconds for part in parts),
        details=_pooled_runs([part.details for part in parts if part.details]),
    )
    if len(whole.failed) == len(whole.utterances):
        return f"every utterance failed; the first, {whole.failed[0].id}: {whole.failed[0].error}"
    return _Score(whole, max(score.peak_memory_mb for score in scores))


def _pooled_runs(details: Sequence[Mapping[str, float]]) -> dict[str, float]:
    runs = sum(one["same_gender_runs"] for one in details)
    templates = sum(one["same_gender_runs"] * one["same_gender_run"] for one in details)
    return {"same_gender_runs": runs, "same_gender_run": templates / runs} if runs else {}


def _cell(corpus: CorpusPlan, settings: Mapping[str, Any], outcome: _Score | str) -> Cell:
    name, shown = _name(corpus, settings), {key: value for key, value in settings.items() if key != "name"}
    if isinstance(outcome, str):
        return Cell(name, corpus.name, shown, None, outcome, 0.0, 0.0)
    evaluation = replace(outcome.evaluation, method=settings.get("method", "best"))
    return Cell(name, corpus.name, shown, evaluation, None, evaluation.cpu_seconds, outcome.peak_memory_mb)


def _name(corpus: CorpusPlan, settings: Mapping[str, Any]) -> str:
    named = [settings["name"]] if "name" in settings else []
    return " ".join(
        [corpus.name, *named, *(f"{key}={value}" for key, value in settings.items() if key != "name")]
    )
