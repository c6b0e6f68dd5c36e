"""Align recordings with an HMM's fitted parts, and tell the texts that do not fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment
from soundalike.hmm.alignment_score import Misfit, judge, misfit_of
from soundalike.hmm.forced_alignment import force_align
from soundalike.hmm.training.statistics import transcript_graph
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.load import warn
from soundalike.jobs.steps.shards import Finding, write_shards
from soundalike.jobs.steps.workers import model_of
from soundalike.spool import spooled
from soundalike.storage.commits import Writer
from soundalike.storage.manifest import Shard
from soundalike.storage.phones import Stored
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon

_CACHED_SECONDS = 10 * 3600  # the features of more speech would only push one another out of the cache


def write_phones(
    runner: Runner,
    writer: Writer,
    store: Store,
    runs: Sequence[Sequence[Segment]],
    lexicon: Lexicon,
    *,
    added: bool,
    keep_all: bool,
) -> tuple[tuple[Shard, ...], list[Failure]]:
    fitted_on = sum(shard.seconds for shard in store.manifest.shards if not shard.added) if added else None
    label = (
        aligned_phones
        if sum(one.duration for run in runs for one in run) <= _CACHED_SECONDS
        else _uncached_phones
    )
    wrong = None if keep_all else partial(_wrong_texts, fitted_on=fitted_on)
    return write_shards(runner, writer, store, runs, label, lexicon, added=added, wrong_texts=wrong)


def aligned_phones(
    store: Store, segment: Segment, lexicon: Lexicon, warnings: list[str], keep: bool = True
) -> tuple[Stored, Misfit]:
    model = model_of(store)
    aligned = force_align(
        model, segment.words, lexicon, features_of(segment, model.front_end, warnings, keep)
    )
    _, frames, alignment = aligned
    labels = alignment.labels(model.states)
    stored = Stored(
        segment, model.as_stored(frames).astype(np.float16), labels, alignment.phones, alignment.starts
    )
    # A word that is being taught may hold sounds, or runs of them, that the aligner has never heard, so the known
    # words are judged. Where those are too few to tell, all are.
    known = model.lexicon.pronunciations if model.parts.has("lexicon") else lexicon.pronunciations
    new = [place for place, word in enumerate(segment.words) if word not in known]
    graph = transcript_graph(segment.words, lexicon.pronunciations, model.states.unit_ids)
    return stored, misfit_of(aligned, graph, new if 2 * len(new) <= len(segment.words) else ())


def _uncached_phones(
    store: Store, segment: Segment, lexicon: Lexicon, warnings: list[str]
) -> tuple[Stored, Misfit]:
    return aligned_phones(store, segment, lexicon, warnings, keep=False)


def _wrong_texts(pairs: Sequence[tuple[Segment, Finding]], fitted_on: float | None) -> dict[str, str]:
    """The cause for each id, worst first. The aligner was ``fitted_on`` so many seconds, or else on these segments."""
    aligned = spooled(one._replace(misfit=Misfit(*one.misfit)) for _, one in pairs if not one.cause)
    speakers = spooled(segment.utterance.speaker for segment, one in pairs if not one.cause)
    if fitted_on is None:
        fitted_on = sum(segment.duration for segment, one in pairs if not one.cause)
        if len(set(speakers) - {None}) < 2:  # the aligner has seen only some of a lone speaker's utterances
            speakers = [None] * len(aligned)
    judged = zip(aligned, judge(spooled(one.misfit for one in aligned), speakers, fitted_on), strict=True)
    poor = sorted(
        (
            (one.misfit.value, one.id, limit)
            for one, (limit, doubtful) in judged
            if doubtful or one.misfit.value > limit
        ),
        key=lambda row: -row[0],
    )
    if doubted := [name for value, name, limit in poor if value <= limit]:
        warn(
            f"kept {len(doubted)} texts that fit their audio poorly, as the voice may be why: {', '.join(doubted[:5])}"
        )
    return {
        name: f"its text does not fit its audio (misfit {value:.2f}, limit {limit:.2f}); --keep-all keeps it"
        for value, name, limit in poor
        if value > limit
    }
