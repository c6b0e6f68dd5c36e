"""Add recordings, or just words, to a store. They count at once."""

from collections.abc import Sequence

from soundalike.cluster.connect import connect
from soundalike.corpus.segment import Segment, columns_of
from soundalike.errors import InputError
from soundalike.files.locations import absolute
from soundalike.files.text import read_lines
from soundalike.jobs.build import Change
from soundalike.jobs.info import describe
from soundalike.jobs.steps import load
from soundalike.jobs.steps.isolated import whole_word
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.probe import is_small
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.shards import aligned_phones, split, write_shards
from soundalike.jobs.steps.vocabulary import pronounced, taught_phrases, with_added_words, with_taught_phrases
from soundalike.pretrained.encoder import fetch_model
from soundalike.storage.commits import changing
from soundalike.storage.shards import find_segments
from soundalike.storage.store import Store

_OUTGROWN = 3  # added frames for each that the parts and the index were fitted with


def add(
    corpora: Locations = (),
    *,
    store: Location,
    words: Location | None = None,
    tiers: load.Tiers = (),
    keep_all: bool = False,
    channel: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Change:
    """Align new recordings with the store's fitted parts, and publish them as new shards.

    A recording that the store already holds changes nothing. One whose id is taken by another is refused.

    Args:
        corpora: Transcribed recordings.
        store: What `build` made.
        words: A text file of words or phrases to teach without audio, one a line.
        tiers, keep_all, channel, workers, address: As for `build`.
    """
    corpora = load.listed(corpora)
    if not corpora and words is None:
        raise InputError("nothing to add: give a corpus, or a file of words")
    utterances = load.read_transcribed(corpora, channel, tiers) if corpora else []
    with changing(store) as (writer, old), connect(address, workers, lambda: is_small(utterances)) as runner:
        if utterances:
            fetch_model(old.front_end)
        draft = _taught(old, absolute(words)) if words is not None else old
        segments, problems = load.take_in(runner, utterances, old.orthography)
        lexicon = pronounced(old, {word for segment in segments for word in segment.words})
        segments, unspeakable = load.pronounceable(segments, lexicon)
        problems += unspeakable
        if utterances:
            load.require_some(segments, problems)
        if segments := _new_to(old, segments):
            label = whole_word if old.isolated else aligned_phones
            runs = split(segments, None)
            shards, rejected = write_shards(
                runner, writer, old, runs, lexicon, added=True, keep_all=keep_all, label=label
            )
            problems += rejected
            if shards:
                columns = sorted({*old.fitted.columns, *columns_of(segments)})
                draft = draft.changed(shards=old.manifest.shards + shards).with_fitted(columns=columns)
        load.leave_out(problems)
        frames = [sum(s.frames for s in draft.manifest.shards if s.added == side) for side in (True, False)]
        if frames[0] > _OUTGROWN * frames[1] and not old.isolated:
            log.info(
                "The store has outgrown what it was fitted on; `soundalike refit` would make it better and faster"
            )
        if draft.identity == old.identity:
            log.info("Nothing new: the store is unchanged")
            return Change(describe(old), dict(problems))
        return Change(describe(writer.publish(with_added_words(draft))), dict(problems))


def _taught(store: Store, location: str) -> Store:
    if store.isolated:
        raise InputError("a store of isolated words needs a recording of each word")
    lines = map(store.orthography.words, read_lines(location))
    phrases = {number: tuple(words) for number, words in enumerate(lines, 1) if words}
    if not phrases:
        raise InputError(f"{location}: holds no words")
    known = pronounced(store, {word for phrase in phrases.values() for word in phrase}).pronunciations
    for number, phrase in phrases.items():
        for word in set(phrase) - known.keys():
            raise InputError(f"{location}, line {number}: {word!r} cannot be said with this store's units")
    return with_taught_phrases(store, sorted({*taught_phrases(store), *phrases.values()}))


def _new_to(store: Store, segments: Sequence[Segment]) -> list[Segment]:
    """The same sound with the same words is the same recording, under any id."""
    ids, checksums = {r.utterance.id for r in segments}, {r.checksum for r in segments}
    held = [
        r for s in store.manifest.shards for r in find_segments(store.location, s, id=ids, checksum=checksums)
    ]
    by_id, sounds = {r.utterance.id: r.content for r in held}, {r.sound for r in held}
    if taken := [r.utterance.id for r in segments if by_id.get(r.utterance.id, r.content) != r.content]:
        raise InputError(
            f"the store holds other audio, text or speakers under {len(taken)} of these ids: {', '.join(taken[:5])}. "
            "Rename the new ones, or forget the old ones first"
        )
    return [segment for segment in segments if segment.sound not in sounds]
