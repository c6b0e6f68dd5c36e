"""Evaluate a grid of settings. Cells share stores, features and neighbour lists where their settings allow."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.corpus.recording import Problem, Recording
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, SoundalikeError
from soundalike.features.pretrained import fetch_model
from soundalike.files import locations
from soundalike.jobs.build import Plan, carry_out, plan_build
from soundalike.jobs.choosing import mixing_of, settings_for
from soundalike.jobs.decoding import Request, decode
from soundalike.jobs.evaluate import read_references, scored
from soundalike.jobs.intake import Location, leave_out
from soundalike.jobs.preparing import Wish, lacks, prepare
from soundalike.jobs.progress import log
from soundalike.jobs.recipe import RUN, CorpusPlan, read_recipe
from soundalike.jobs.results import Results, versions
from soundalike.jobs.survey import survey
from soundalike.jobs.workers import serving
from soundalike.recognition.recipes import is_on_demand
from soundalike.recognition.settings import Settings
from soundalike.report.sweep import Cell
from soundalike.scoring.evaluation import Evaluation
from soundalike.storage.manifest import MANIFEST, fingerprint
from soundalike.storage.store import Store, open_store
from soundalike.training import selection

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
    cells = []
    decodes = [
        one | {key: plan.paths[one[key]] for key in one.keys() & {"grammar", "noise"}} for one in plan.decodes
    ]
    with connect(address, workers, lambda: False) as runner:
        for corpus in plan.corpora:
            for build in [{}] if "store" in corpus.options else plan.builds:
                log.info("Sweeping %s", _name(corpus, build))
                outcomes = _run(runner, folder, corpus, build, decodes)
                cells += [
                    _cell(corpus, build | one, outcome)
                    for one, outcome in zip(plan.decodes, outcomes, strict=True)
                ]
    results.write(plan.title, cells)
    return cells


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
        for location, test in _stores(runner, folder, corpus, build):
            _prepare(runner, location, decodes)
            with open_store(location) as store:
                folds.append(_evaluate(runner, folder, store, test, decodes))
    except Exception as error:  # a sweep runs unattended: one store's fault must not cost the other cells
        return [
            str(error) if isinstance(error, SoundalikeError) else f"{type(error).__name__}: {error}"
        ] * len(decodes)
    return [_pooled(scores) for scores in zip(*folds, strict=True)]


def _stores(
    runner: Runner, folder: str, corpus: CorpusPlan, build: Mapping[str, Any]
) -> Iterator[tuple[str, list[Utterance]]]:
    """Each store, built if need be, with the utterances to test it on."""
    options = {**corpus.options, **build}
    test = read_references(options.pop("test"), options.get("channel")) if "test" in options else []
    if "store" in options:
        yield options["store"], test
        return
    folds, minutes = options.pop("folds", 0), options.pop("minutes", None)
    plan = plan_build(options.pop("train"), **options)
    found = survey(runner, plan.utterances)
    leave_out(one for one in found if isinstance(one, Problem))
    recordings = [one for one in found if isinstance(one, Recording)]
    for train, held_out in selection.speaker_folds(recordings, folds) if folds else [(recordings, [])]:
        if minutes:
            kept = {recording.utterance.id for recording in selection.sample(train, 60 * minutes)}
            train = [recording for recording in train if recording.utterance.id in kept]
        yield _built(runner, folder, plan, train), test or [recording.utterance for recording in held_out]


def _built(runner: Runner, folder: str, plan: Plan, train: Sequence[Recording]) -> str:
    lexicon = plan.lexicon and sorted(plan.lexicon.pronunciations.items())
    contents = [(r.content, r.utterance.text, dict(r.utterance.columns)) for r in train]
    inputs = [
        contents,
        repr(plan.front_end),
        lexicon,
        plan.language,
        plan.shards,
        plan.index,
        plan.cost_columns,
        plan.posterior,
        zlib.crc32(plan.noise or b""),
        versions()["soundalike"],
    ]
    location = locations.join(folder, "stores", fingerprint(inputs)[:16])
    if not locations.is_file(locations.join(location, MANIFEST)):
        carry_out(runner, replace(plan, utterances=[r.utterance for r in train] or plan.utterances), location)
    return location


def _prepare(runner: Runner, location: str, decodes: Sequence[Mapping[str, Any]]) -> None:
    wishes = []
    with open_store(location) as store:
        fetch_model(store.front_end)
        for wish in map(_wish, decodes):
            with suppress(InputError):  # it shows as that cell's error
                wishes += [wish] if lacks(store, wish) else []
    if wishes:
        prepare(runner, location, wishes)


def _evaluate(
    runner: Runner, folder: str, store: Store, test: Sequence[Utterance], decodes: Sequence[Mapping[str, Any]]
) -> list[_Score | str]:
    found = survey(runner, test)
    contents = [one if isinstance(one, Problem) else (one.content, one.utterance.text) for one in found]
    # What is trained on demand follows from the rest, so a new cell's needs do not outdate the finished ones.
    parts = {name: file for name, file in store.manifest.parts.items() if not is_on_demand(name)}
    job = fingerprint(
        [
            parts,
            store.manifest.front_end,
            [shard.name for shard in store.manifest.shards],
            contents,
            versions()["soundalike"],
        ]
    )
    wanted = [_settings(store, one) for one in decodes]
    names = {
        one: locations.join(folder, "cells", fingerprint([job, repr(one)])[:24] + ".json") for one in wanted
    }
    scores = {one: score for one in wanted if isinstance(one, Settings) and (score := _recalled(names[one]))}
    todo = sorted(
        {one for one in wanted if isinstance(one, Settings)} - scores.keys(), key=Settings.sharing_order
    )
    with serving(runner, store) if todo else nullcontext() as served:
        for start in range(0, len(todo), _CELLS_AT_ONCE):
            group = todo[start : start + _CELLS_AT_ONCE]
            by_cell = zip(*decode(runner, served, found, Request(group)), strict=True)
            for settings, results in zip(group, by_cell, strict=True):
                score = _Score(
                    scored(store, "", settings, test, found, results), max(r.peak_memory_mb for r in results)
                )
                scores[settings] = score
                if len(score.evaluation.failed) == sum(isinstance(one, Problem) for one in found):
                    saved = json.dumps([score.evaluation.to_dict(), score.peak_memory_mb])
                    locations.write_atomically(names[settings], saved.encode())
    return [one if isinstance(one, str) else scores[one] for one in wanted]


def _wish(decode: Mapping[str, Any]) -> Wish:
    return Wish(
        decode.get("method", "best"),
        {key: value for key, value in decode.items() if key not in RUN},
        decode.get("grammar"),
    )


def _settings(store: Store, decode: Mapping[str, Any]) -> Settings | str:
    try:
        mixing = mixing_of(decode.get("noise"), decode.get("snr"), decode.get("seed", 0))
        return settings_for(store, *_wish(decode), mixing)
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
