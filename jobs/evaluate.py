"""Measure word errors on a transcribed corpus."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from soundalike.cluster.connect import connect
from soundalike.corpus.recording import Problem, Recording
from soundalike.corpus.utterance import Utterance
from soundalike.decode.lattice import oracle_errors
from soundalike.files import locations
from soundalike.jobs import intake
from soundalike.jobs.choosing import mixing_of, settings_for
from soundalike.jobs.decoding import Decoded, Request, decode
from soundalike.jobs.intake import Location
from soundalike.jobs.overwriting import Guard
from soundalike.jobs.preparing import Wish, open_prepared
from soundalike.jobs.survey import is_small, survey
from soundalike.jobs.workers import serving
from soundalike.language.text import normalise
from soundalike.recognition.decoders import language_of
from soundalike.recognition.model import Model
from soundalike.recognition.settings import Settings
from soundalike.scoring.evaluation import Evaluation, ScoredUtterance
from soundalike.storage.store import Store


def evaluate(
    corpus: Location,
    *,
    store: Location,
    method: str = "best",
    report: Location | None = None,
    oracle: bool = False,
    settings: Mapping[str, float | str] | None = None,
    grammar: Location | None = None,
    noise: Location | None = None,
    snr: float | None = None,
    seed: int = 0,
    channel: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Evaluation:
    """Recognise a corpus and count substitutions, deletions and insertions against its text.

    Args:
        corpus: Transcribed recordings that the store does not hold.
        store: What `build` made.
        method: One of docs/methods.md.
        report: An HTML page to write.
        oracle: Also find the lattices' density and their best paths' word error rate, as ``details``.
        noise: A recording to mix into every utterance.
        snr: The ratio of speech to that noise, in dB.
        seed: Chooses the part of the noise that each utterance gets.
        settings, grammar, channel, workers, address: As for `transcribe`.
    """
    given = [*intake.listed(corpus), store, grammar, noise]
    if report is not None:
        Guard(given).check(report)
    mixing = mixing_of(noise, snr, seed)
    with open_prepared(store, Wish(method, settings, grammar), workers, address) as opened:
        chosen = settings_for(opened, method, settings, grammar, mixing)
        utterances = read_references(corpus, channel)
        with (
            connect(address, workers, lambda: is_small(utterances)) as runner,
            serving(runner, opened) as served,
        ):
            found = survey(runner, utterances)
            results = [one for (one,) in decode(runner, served, found, Request([chosen], lattices=oracle))]
        result = scored(opened, method, chosen, utterances, found, results)
    if report is not None:
        from soundalike.report.evaluation import evaluation_page

        run = {"grammar": grammar and str(grammar), **(mixing._asdict() if mixing.noise else {})}
        shown = {
            "store": opened.location,
            "method": method,
            **{k: v for k, v in run.items() if v is not None},
            **chosen.values(),
        }
        page = evaluation_page(result, title=locations.name_of(locations.absolute(corpus)), settings=shown)
        Guard(given, utterances).write({report: page.encode()})
    return result


def read_references(corpus: Location, channel: int | None) -> list[Utterance]:
    utterances = intake.read_transcribed(corpus, channel)
    intake.leave_out(Problem(u.id, "it has no transcript") for u in utterances if u.text is None)
    return [utterance for utterance in utterances if utterance.text is not None]


def scored(
    store: Store,
    method: str,
    settings: Settings,
    utterances: Sequence[Utterance],
    found: Sequence[Recording | Problem],
    results: Sequence[Decoded],
) -> Evaluation:
    rows = tuple(
        ScoredUtterance(
            utterance.id,
            utterance.speaker,
            utterance.gender,
            tuple(normalise(utterance.text or "", english=store.manifest.english)),
            tuple(word.word for word in result.words),
            result.error,
        )
        for utterance, result in zip(utterances, results, strict=True)
    )
    seconds = sum(one.duration for one in found if isinstance(one, Recording))
    details = {}
    if any(result.lattices for result in results):
        details = _lattice_figures(language_of(Model(store), settings).ids, rows, results)
    genders = [[gender for word in result.words for gender in word.genders if gender] for result in results]
    if runs := sum(len(list(groupby(own))) for own in genders):
        details |= {"same_gender_runs": runs, "same_gender_run": sum(map(len, genders)) / runs}
    return Evaluation(rows, method, seconds, sum(result.cpu_seconds for result in results), details)


def _lattice_figures(
    ids: Mapping[str, int], rows: Sequence[ScoredUtterance], results: Sequence[Decoded]
) -> dict[str, float]:
    errors, covered, frames = 0, 0, 0
    for row, result in zip(rows, results, strict=True):
        reference = np.array([ids.get(word, -2) for word in row.reference], np.int64)
        fewest = np.arange(len(reference) + 1)
        for lattice in result.lattices:
            fewest = oracle_errors(lattice, fewest, reference)
            spans = np.column_stack(
                [lattice.time[lattice.source], lattice.time[lattice.target], lattice.unit]
            )
            starts, ends, _ = np.unique(spans, axis=0).T
            covered, frames = covered + int((ends - starts).sum()), frames + int(lattice.time[-1])
        errors += int(fewest[-1])
    words = max(1, sum(len(row.reference) for row in rows))
    unknown = sum(word not in ids for row in rows for word in row.reference)
    return {
        "oracle_wer": errors / words,
        "lattice_density": covered / max(1, frames),
        "unknown_words": unknown / words,
    }
