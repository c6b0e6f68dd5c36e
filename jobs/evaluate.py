"""Measure word and character errors on a transcribed corpus."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np

from soundalike.audio.read import read_audio
from soundalike.cluster.connect import connect
from soundalike.corpus.segment import Failure, Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.jobs.batch import Condition, Decoded, Request, decode, serving
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Choice, MethodRequest, Setup, choosing
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.probe import is_small, probe_all
from soundalike.jobs.steps.speech import Mixing, mixing_of
from soundalike.jobs.steps.workers import model_of
from soundalike.scoring.evaluation import Evaluation, ScoredUtterance
from soundalike.settings import values_of
from soundalike.spool import spooled
from soundalike.storage.shards import find_segments
from soundalike.storage.store import Store
from soundalike.text.word_list import WordList
from soundalike.transcripts.overwriting import Guard

_LONGEST_PLAYED = 1800  # seconds
_BLOCK = 10_000  # utterances that are looked for in the store at once


def evaluate(
    corpus: Location,
    *,
    store: Location | None = None,
    model: Location | None = None,
    language: str | None = None,
    method: str = "best",
    report: Location | None = None,
    oracle: bool = False,
    settings: Mapping[str, float | str] | None = None,
    grammar: Location | None = None,
    words: WordList | None = None,
    noise: Location | None = None,
    snr: float | None = None,
    seed: int = 0,
    tiers: load.Tiers = (),
    channel: int | None = None,
    track: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Evaluation:
    """Recognise a corpus and count substitutions, deletions and insertions against its text.

    Args:
        corpus: Transcribed recordings that the store does not hold.
        store, model, language: As for `transcribe`.
        method: One of docs/methods.md.
        report: An HTML page to write. It holds the audio, up to an hour of it.
        oracle: Also find the lattices' density and their best paths' word error rate, as ``details``.
        noise: A recording to mix into every utterance.
        snr: The ratio of speech to that noise, in dB.
        seed: Chooses the part of the noise that each utterance gets.
        settings, grammar, words, tiers, channel, workers, address: As for `transcribe`.
    """
    choice = Choice(store, model, language, MethodRequest(method, settings, grammar), words)
    reading = load.Reading(tiers, channel, track, language)
    result = evaluation(
        corpus, choice, reading, report, oracle, mixing_of(noise, snr, seed), workers, address
    )
    return replace(result, utterances=tuple(result.utterances))


def evaluation(
    corpus: Location,
    choice: Choice,
    reading: load.Reading,
    report: Location | None,
    oracle: bool,
    mixing: Mixing,
    workers: int | None,
    address: str | None,
) -> Evaluation:
    """The utterances of a large one stay in a temporary file."""
    given, (method, _, grammar) = [*load.listed(corpus), mixing.noise or None, *choice.files], choice.request
    if report is not None:
        Guard(given).check(report)
    if oracle and choice.store is None:
        raise InputError("the oracle is of a store's lattices: give --store")
    utterances = read_references(
        corpus, reading._replace(frames_key=None if mixing.noise else choice.frames_key)
    )
    with choosing(choice, workers, address) as setup:
        if oracle and setup.store:
            setup.store.check_hmm("the oracle")
        with (
            connect(address, workers, lambda: is_small(utterances)) as runner,
            serving(runner, setup) as recogniser,
        ):
            found = probe_all(runner, utterances)
            held = warn_of_held(setup.store, found) if setup.store else {}
            request = Request([Condition(setup.options.settings, mixing)], lattices=oracle)
            results = spooled(one for (one,) in decode(runner, recogniser, found, request))
        result = scored(setup, method, utterances, found, results)
        unknown = _unknown_words(setup, result)
    share = {} if unknown is None else {"unknown_words": unknown.total() / max(1, result.total.words)}
    result = replace(result, details={**result.details, **share, **held})
    if report is not None:
        from soundalike.report.evaluation import evaluation_page

        run = {"grammar": grammar and str(grammar), **(mixing._asdict() if mixing.noise else {})}
        run = {name: value for name, value in run.items() if value is not None}
        if setup.store:
            values = values_of(setup.options.settings) if setup.model else setup.options.settings.values
            shown = {"store": setup.store.location, "method": method, **run, **values}
        else:
            shown = {
                "model": setup.model and setup.model.model,
                "language": setup.options.language or "detected",
                **run,
            }
        segments = {one.utterance.id: one for one in found if isinstance(one, Segment)}
        page = evaluation_page(
            result,
            title=locations.name_of(locations.absolute(corpus)),
            settings=shown,
            unknown=unknown,
            samples_of=lambda name: _heard(segments.get(name), mixing),
        )
        Guard(given, utterances).write({report: page.encode()})
    return result


def _unknown_words(setup: Setup, result: Evaluation) -> Counter[str] | None:
    """Those of the references that the store, or its grammar, lacks."""
    if setup.model or not setup.store:
        return None
    known = _word_ids(setup)
    return Counter(word for row in result.utterances for word in row.reference if word not in known)


def _word_ids(setup: Setup) -> Mapping[str, int]:
    """Of an HMM's store."""
    assert setup.store
    return setup.options.settings.first_pass.language(model_of(setup.store)).ids


def _heard(segment: Segment | None, mixing: Mixing) -> np.ndarray | None:
    """As it was recognised, with any noise. A page does without one that is long, or has gone."""
    if segment and segment.duration <= _LONGEST_PLAYED:
        with suppress(InputError):
            return mixing.apply(read_audio(segment.utterance, lambda _: None))
    return None


def read_references(corpus: Location, reading: load.Reading) -> Sequence[Utterance]:
    utterances = reading.transcribed(corpus)
    load.leave_out(Failure(u.id, "it has no transcript") for u in utterances if u.text is None)
    return spooled(utterance for utterance in utterances if utterance.text is not None)


def scored(
    setup: Setup,
    method: str,
    utterances: Sequence[Utterance],
    found: Sequence[Segment | Failure],
    results: Sequence[Decoded],
) -> Evaluation:
    store = setup.store
    orthography = load.orthography_for(store, utterances)
    rows = spooled(
        ScoredUtterance(
            utterance.id,
            utterance.speaker,
            utterance.gender,
            tuple(orthography.words(utterance.text or "")),
            tuple(word.word for word in result.words),
            result.error,
        )
        for utterance, result in zip(utterances, results, strict=True)
    )
    seconds = sum(one.duration for one in found if isinstance(one, Segment))
    details = {}
    if store and any(result.lattices for result in results):
        details = _lattice_figures(_word_ids(setup), rows, results)
    runs = templates = 0
    for own in ([gender for word in result.words for gender in word.genders if gender] for result in results):
        runs, templates = runs + len(list(groupby(own))), templates + len(own)
    if runs:
        details |= {"same_gender_runs": runs, "same_gender_run": templates / runs}
    return Evaluation(rows, method, seconds, sum(result.cpu_seconds for result in results), details)


def warn_of_held(store: Store, found: Sequence[Segment | Failure]) -> dict[str, float]:
    if held := [
        name for first in range(0, len(found), _BLOCK) for name in _held(store, found[first : first + _BLOCK])
    ]:
        load.warn(
            f"the store holds the audio of {len(held)} of the {len(found)} test utterances, such as {held[0]}: "
            "new speech will get more errors than these"
        )
    return {"utterances_in_store": len(held)} if held else {}


def _held(store: Store, found: Sequence[Segment | Failure]) -> list[str]:
    """The ids of those that are mostly a stored span of the same file's content, under any name."""
    tested, stored = [one for one in found if isinstance(one, Segment)], defaultdict(list)
    for shard in store.manifest.shards:
        for segment in find_segments(store.location, shard, checksum={one.checksum for one in tested}):
            stored[segment.checksum].append(segment)
    return [s.utterance.id for s in tested if sum(map(s.overlap, stored[s.checksum])) > s.duration / 2]


def _lattice_figures(
    ids: Mapping[str, int], rows: Sequence[ScoredUtterance], results: Sequence[Decoded]
) -> dict[str, float]:
    from soundalike.hmm.decode.lattice import oracle_errors

    errors, covered, frames = 0, 0, 0
    for row, result in zip(rows, results, strict=True):
        reference = np.array([ids.get(word, -2) for word in row.reference], np.int64)
        fewest = np.arange(len(reference) + 1)
        for lattice in result.lattices:
            fewest = oracle_errors(lattice, fewest, reference)
            spans = np.column_stack([*lattice.time[[lattice.source, lattice.target]], lattice.unit])
            starts, ends, _ = np.unique(spans, axis=0).T
            covered, frames = covered + int((ends - starts).sum()), frames + int(lattice.time[-1])
        errors += int(fewest[-1])
    words = max(1, sum(len(row.reference) for row in rows))
    return {"oracle_wer": errors / words, "lattice_density": covered / max(1, frames)}
