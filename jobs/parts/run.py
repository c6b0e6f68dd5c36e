"""The driver of a run over a corpus. It lists the inputs as a stream, and holds no result."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import stream
from soundalike.corpus import parts
from soundalike.corpus.streaming import rough_seconds, stream_inputs
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.files.listing import list_folder
from soundalike.jobs.batch import serving
from soundalike.jobs.parts.report import CorpusReport
from soundalike.jobs.parts.writing import (
    FRAMES_WORK,
    STAGING,
    Layout,
    failed_row,
    input_key,
    stage,
    write_part,
)
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Choice, Setup, choosing
from soundalike.jobs.steps.probe import DIED
from soundalike.jobs.steps.progress import log, spoken, ticker
from soundalike.storage.locks import writer_lock
from soundalike.storage.manifest import fingerprint

REPORT = "_report.json"
_GLANCE = 1000  # inputs from which the columns, and whether the job is small, are told
_SMALL_SECONDS = 900
# Parts grow with the corpus, so that the first come soon and a large corpus does not make millions.
_SHORTEST_PART, _LONGEST_PART, _PART_SHARE, _MOST_INPUTS = 45, 1800, 0.01, 500
_FOOTERS_AT_ONCE = 16


def transcribe_corpus(
    inputs: Sequence[str],
    output: str,
    choice: Choice,
    reading: load.Reading,
    keep_frames: bool = False,
    min_confidence: float = 0.0,
    workers: int | None = None,
    address: str | None = None,
) -> CorpusReport:
    """Write the parts that ``output`` lacks. The report is of all that it then holds."""
    if not 0 <= min_confidence <= 1:
        raise InputError(f"the least confidence is from 0 to 1, not {min_confidence}")
    if output in inputs:
        raise InputError(f"{output} is the input; give another folder for the output")
    _refuse_foreign(output)
    with choosing(choice, workers, address) as setup:
        if keep_frames and not setup.frames_key:
            raise InputError("only Parakeet's frames can be kept, and this model or store is another")
        listed = _listed(inputs, setup, reading)
        if not (first := list(islice(listed, _GLANCE))):
            raise InputError(f"{', '.join(inputs)}: there is nothing to transcribe")
        small = len(first) < _GLANCE and sum(seconds for _, seconds in first) < _SMALL_SECONDS
        with writer_lock(locations.join(output, parts.JOB_FOLDER)) as check_lock:
            layout = _layout(output, setup, [one for one, _ in first], keep_frames, min_confidence)
            report, done = _finished(output)
            groups = filter(
                None,
                (
                    [one for one in group if not _is_among(one, done)]
                    for group in _groups(chain(first, listed))
                ),
            )
            with connect(address, workers, lambda: small) as runner, serving(runner, setup) as recogniser:
                recogniser.detector.whisper.fetch() if recogniser.detector else recogniser.fetch([None])
                tick = ticker()
                for outcome in stream(
                    runner, write_part, groups, runner.put(recogniser), layout, ordered=False
                ):
                    died = outcome.died and stage(
                        outcome.batch, [failed_row(outcome.batch[0], DIED, layout)], layout
                    )
                    check_lock()
                    report.add(_publish(output, died or load.warned(outcome.result)))
                    tick(f"Transcribed {spoken(report.seconds)} in {report.inputs:,} inputs")
            _clear_staging(output)
            locations.write_atomically(locations.join(output, REPORT), json.dumps(vars(report)).encode())
    return report


def _listed(inputs: Sequence[str], setup: Setup, reading: load.Reading) -> Iterator[tuple[Utterance, float]]:
    for location in inputs:
        if load.has_frames(location, setup.frames_key):
            yield from ((one, FRAMES_WORK * rough_seconds(one)) for one in parts.kept_utterances(location))
        else:
            listed = stream_inputs([location], load.warn, load.tier_names(reading.tiers))
            yield from ((reading.one(utterance), seconds) for utterance, seconds in listed)


def _groups(listed: Iterable[tuple[Utterance, float]]) -> Iterator[list[Utterance]]:
    """The inputs of each part. They depend on the listing alone, so a run that goes on makes the same parts."""
    group, held, total = list[Utterance](), 0.0, 0.0
    for utterance, seconds in listed:
        group.append(utterance)
        held, total = held + seconds, total + seconds
        if held >= min(max(_PART_SHARE * total, _SHORTEST_PART), _LONGEST_PART) or len(group) == _MOST_INPUTS:
            yield group
            group, held = [], 0.0
    yield group


def _refuse_foreign(output: str) -> None:
    if locations.is_file(output):
        raise InputError(f"{output} is a file, and the format parquet is a folder of parts")
    if locations.is_folder(output) and list_folder(output) and not parts.read_job(output):
        raise InputError(f"{output} is not empty; give a new folder, or one that an earlier run wrote")


def _layout(
    output: str, setup: Setup, first: Sequence[Utterance], keep_frames: bool, min_confidence: float
) -> Layout:
    """Every part of a folder has the same columns, and was recognised in the same way."""
    frames = setup.frames_key if keep_frames else None
    recogniser = fingerprint([setup.identity, min_confidence])
    if not (job := parts.read_job(output)) or not parts.part_files(output):
        job = {
            "recogniser": recogniser,
            "frames": frames,
            "columns": sorted({name for one in first for name in one.columns}),
        }
        locations.write_atomically(locations.join(output, parts.JOB), json.dumps(job).encode())
    if (job["recogniser"], job["frames"]) != (recogniser, frames):
        raise InputError(
            f"{output} was written with another model, store or options, or the store has changed since: give a new folder"
        )
    return Layout(output, job["columns"], keep_frames, min_confidence)


def _finished(output: str) -> tuple[CorpusReport, np.ndarray]:
    """What the parts say of themselves, and the sorted keys of their inputs: eight bytes each."""
    report, keys, files = CorpusReport(), bytearray(), parts.part_files(output)
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        for start in range(0, len(files), _FOOTERS_AT_ONCE):
            for footer in pool.map(parts.read_footer, files[start : start + _FOOTERS_AT_ONCE]):
                report.add(footer["report"])
                keys += bytes.fromhex(footer["inputs"])
    if files:
        log.info("Going on: %d inputs are done", report.inputs)
    return report, np.sort(np.frombuffer(keys, ">u8").astype(np.uint64))


def _is_among(utterance: Utterance, done: np.ndarray) -> bool:
    key = np.uint64(int(input_key(utterance), 16))
    return key in done[np.searchsorted(done, key) :][:1]


def _publish(output: str, name: str) -> dict[str, object]:
    """Move a part into view, and give its counts."""
    (system, root), staged = locations.filesystem(output), locations.join(output, STAGING, name)
    report = parts.read_footer(staged)["report"]
    with locations.naming_failures(output, "write"):
        if locations.is_url(output):
            system.cp_file(f"{root}/{STAGING}/{name}", f"{root}/{name}")
            system.rm_file(f"{root}/{STAGING}/{name}")
        else:
            os.replace(staged, locations.join(output, name))
    return report


def _clear_staging(output: str) -> None:
    """Of what killed runs left there."""
    system, root = locations.filesystem(output)
    with locations.naming_failures(output, "write"), suppress(FileNotFoundError):
        for path in system.find(f"{root}/{STAGING}/"):
            system.rm_file(path)
