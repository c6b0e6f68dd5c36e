"""A sweep's searches: index a transcribed corpus without its text, and judge the hits by that text."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from soundalike.cluster.runner import Runner
from soundalike.corpus.utterance import Utterance
from soundalike.errors import SoundalikeError
from soundalike.files import locations
from soundalike.jobs.evaluate import read_references
from soundalike.jobs.index import index_on
from soundalike.jobs.search import query_frames, read_queries, searching, settings_of
from soundalike.jobs.steps.load import Reading
from soundalike.jobs.steps.probe import probe_all
from soundalike.jobs.steps.recipe import SearchPlan
from soundalike.jobs.steps.results import versions
from soundalike.report.sweep import Cell
from soundalike.scoring.detection import Detection, detection
from soundalike.storage.manifest import fingerprint
from soundalike.storage.store import open_store, read_store, resolve
from soundalike.text.alphabet import find_orthography
from soundalike.transcripts.hits import Hit

_TOP = 300


def search_cells(runner: Runner, folder: str, plan: SearchPlan) -> Iterator[Cell]:
    for point in plan.points:
        cell = Cell(
            " ".join([plan.name, *(f"{key}={value}" for key, value in point.items())]),
            plan.name,
            point,
            None,
            None,
            0.0,
            0.0,
        )
        try:
            yield replace(cell, detection=_scored(runner, folder, plan, point))
        except SoundalikeError as error:
            yield replace(cell, error=str(error))


def judged(
    hits: Sequence[Hit], queries: Sequence[str], test: Sequence[Utterance], seconds: float
) -> Detection:
    words_of = find_orthography((one.text or "" for one in test), [], None).words
    scores = dict[str, dict[str, float]]()
    texts = {one.id: f" {' '.join(words_of(one.text or ''))} " for one in test}
    for hit in hits:
        scores.setdefault(hit.query, {}).setdefault(hit.id, hit.score)
    phrases = {query: f" {' '.join(words_of(query))} " for query in queries}
    return detection(
        scores,
        {query: {name for name in texts if own in texts[name]} for query, own in phrases.items()},
        seconds,
    )


def _scored(runner: Runner, folder: str, plan: SearchPlan, point: Mapping[str, Any]) -> Detection:
    values, test = dict(point), read_references(plan.paths["test"], Reading())
    source_store = read_store(resolve(plan.paths["store"])) if "store" in plan.paths else None
    typed = values.pop("typed", False)
    front_end = values.pop("front_end", None)
    asked = read_queries((), (), plan.paths["queries"])
    contents = [getattr(one, "content", one) for one in probe_all(runner, test)]
    inputs = [contents, front_end, source_store and source_store.contents(), versions()["soundalike"]]
    seconds = index_on(
        runner,
        test,
        location := locations.join(folder, "archives", fingerprint(inputs)[:16]),
        source_store,
        front_end,
        None,
    ).store.seconds
    with open_store(location) as archive:
        frames = query_frames(runner, archive, dict.fromkeys(asked) if typed else asked, None)
        with searching(runner, archive) as found:
            return judged(found.hits(frames, settings_of(values), _TOP), list(asked), test, seconds)
