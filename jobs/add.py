"""Add recordings, or just words, to a store. They count at once."""

from collections.abc import Sequence

from soundalike.cluster.connect import connect
from soundalike.corpus.segment import Segment, columns_of
from soundalike.errors import InputError
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import fetch_model
from soundalike.hmm.model import TAUGHT_LEXICON
from soundalike.jobs.build import Change, Learnt
from soundalike.jobs.info import StoreInfo, describe
from soundalike.jobs.steps import load
from soundalike.jobs.steps.isolated import whole_word
from soundalike.jobs.steps.lists import with_lists
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.long_recordings import cut_for_store
from soundalike.jobs.steps.on_demand import drop_cached_parts
from soundalike.jobs.steps.probe import is_small
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.removal import compacted, without_segments
from soundalike.jobs.steps.shards import aligned_phones, split, write_shards
from soundalike.jobs.steps.taught import read_for, teaching
from soundalike.jobs.steps.vocabulary import lexicon_part, pronounced, with_added_words
from soundalike.storage.commits import changing
from soundalike.storage.manifest import Shard
from soundalike.storage.shards import find_segments
from soundalike.storage.store import Store
from soundalike.text.word_list import WordList

_OUTGROWN = 3  # added frames for each that the parts and the index were fitted with
_SAME = 0.8  # the share of a stored span that a new one covers when it is the same speech
Held = dict[Shard, list[Segment]]


def add(
    corpora: Locations = (),
    *,
    store: Location,
    words: WordList | None = None,
    replace: bool = False,
    keep_all: bool = False,
    tiers: load.Tiers = (),
    channel: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Change:
    """Align new recordings with the store's fitted parts, and publish them as new shards.

    A recording that the store already holds changes nothing. One whose id is taken by another is refused.

    Args:
        corpora: Transcribed recordings.
        store: What `build` made.
        words: Words or phrases to teach without audio: a list, or a file with one on each line. A pronunciation,
            as phones or as words that sound like it, follows a tab, or is the second of a pair.
        replace: Revise what the store holds under the same id, or of the same speech, in the same commit.
        keep_all, tiers, channel, workers, address: As for `build`.
    """
    corpora = load.listed(corpora)
    if not corpora and words is None:
        raise InputError("nothing to add: give a corpus, or a file of words")
    utterances = load.read_transcribed(corpora, channel, tiers) if corpora else []
    with changing(store) as (writer, old), connect(address, workers, lambda: is_small(utterances)) as runner:
        old.check_transcribed()
        if utterances:
            fetch_model(front_end_of(old))
        draft = old if words is None else teaching(old, read_for(old, words))
        segments, problems = load.take_in(runner, utterances, old.orthography)
        segments, uncut = cut_for_store(runner, draft, segments, replace)
        lexicon = pronounced(draft, {word for segment in segments for word in segment.words})
        segments, unspeakable = load.pronounceable(segments, lexicon)
        if problems := problems + uncut + unspeakable:
            load.require_some(segments, problems)
        held, revised = _held(old, segments), 0
        if segments := _new(segments, [one for own in held.values() for one in own], replace):
            label, runs = whole_word if old.isolated else aligned_phones, split(segments, None)
            shards, rejected = write_shards(
                runner, writer, old, runs, lexicon, added=True, keep_all=keep_all, label=label
            )
            problems, refused = problems + rejected, dict(rejected)
            if segments := [one for one in segments if one.utterance.id not in refused]:
                columns = sorted({*old.fitted.columns, *columns_of(segments)})
                doomed = _revised(held, segments) if replace else {}
                revised = sum(map(len, doomed.values()))
                draft = _with_shards(draft, shards, doomed, columns)
        load.leave_out(problems)
        if draft.identity == old.identity:
            log.info("Nothing new: the store is unchanged")
            return Change(describe(old), dict(problems))
        before, draft = describe(old), with_added_words(with_lists(runner, writer, compacted(draft)))
        learnt = _learnt(old, before, draft, segments, revised)
        _advise(draft)
        return Change(describe(writer.publish(draft)), dict(problems), learnt)


def _held(store: Store, segments: Sequence[Segment]) -> Held:
    ids, checksums = {one.utterance.id for one in segments}, {one.checksum for one in segments}
    shards = store.manifest.shards if segments else ()
    return {shard: find_segments(store.location, shard, id=ids, checksum=checksums) for shard in shards}


def _new(segments: Sequence[Segment], held: Sequence[Segment], replace: bool) -> list[Segment]:
    """The same sound with the same words is the same recording, under any id. ``replace`` minds how they are written too."""
    by_id, sounds = {one.utterance.id: one for one in held}, {one.sound for one in held}

    def differs(new: Segment) -> bool:
        old = by_id.get(new.utterance.id, new)
        return old.content != new.content or (replace and old.utterance.text != new.utterance.text)

    if not replace and (taken := [one.utterance.id for one in segments if differs(one)]):
        raise InputError(
            f"the store holds other audio, text or speakers under {len(taken)} of these ids: {', '.join(taken[:5])}. "
            "Rename the new ones, or revise the old ones with --replace"
        )
    return [one for one in segments if one.sound not in sounds or differs(one)]


def _revised(held: Held, segments: Sequence[Segment]) -> Held:
    ids, by_file = {one.utterance.id for one in segments}, dict[str, list[Segment]]()
    for one in segments:
        by_file.setdefault(one.checksum, []).append(one)

    def is_revised(old: Segment) -> bool:
        same = (
            new
            for new in by_file.get(old.checksum, ())
            if new.utterance.speaker in (old.utterance.speaker, None)
        )
        return old.utterance.id in ids or sum(map(old.overlap, same)) > _SAME * old.duration

    return {shard: list(filter(is_revised, own)) for shard, own in held.items()}


def _with_shards(store: Store, shards: Sequence[Shard], doomed: Held, columns: Sequence[str]) -> Store:
    store = store.changed(shards=(*store.manifest.shards, *shards)).with_fitted(columns=columns)
    if not any(doomed.values()):
        return store
    drop_cached_parts(store)
    return without_segments(store, doomed)


def _learnt(old: Store, before: StoreInfo, new: Store, segments: Sequence[Segment], revised: int) -> Learnt:
    known, now, taught = (
        lexicon_part(old, "lexicon"),
        lexicon_part(new, "lexicon"),
        lexicon_part(new, TAUGHT_LEXICON),
    )
    changed = sorted(
        word for word in now if word not in known or (word in taught and now[word] != known[word])
    )
    words = {word: [] if old.isolated else [" ".join(way) for way in now[word]] for word in changed}
    speakers = sorted({one.utterance.speaker or "" for one in segments} - {"", *before.speakers})
    return Learnt(len(segments), round(sum(one.duration for one in segments), 2), revised, speakers, words)


def _advise(store: Store) -> None:
    added, fitted = (
        sum(s.frames for s in store.manifest.shards if s.added == side) for side in (True, False)
    )
    if added > _OUTGROWN * fitted and not store.isolated:
        log.info(
            "The store has outgrown what it was fitted on; `soundalike refit` would make it better and faster"
        )
