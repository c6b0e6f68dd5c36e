"""Add recordings, or just words, to a store. They count at once."""

import dataclasses
from collections.abc import Mapping, Sequence

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment, columns_of
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.hmm.model import TAUGHT_LEXICON
from soundalike.jobs.change import Change, Learnt
from soundalike.jobs.info import describe
from soundalike.jobs.steps import learning, load
from soundalike.jobs.steps.choose import store_setup
from soundalike.jobs.steps.hmm_shards import write_phones
from soundalike.jobs.steps.isolated import whole_word
from soundalike.jobs.steps.lists import with_lists
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.long_recordings import cut_for_store
from soundalike.jobs.steps.on_demand import drop_cached_parts
from soundalike.jobs.steps.owed import noting_replaced
from soundalike.jobs.steps.probe import is_small
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.removal import REFUSED, compacted, without_segments
from soundalike.jobs.steps.shards import split, write_shards
from soundalike.jobs.steps.taught import read_for, teaching
from soundalike.jobs.steps.upkeep import upgraded, with_new_places
from soundalike.jobs.steps.vocabulary import lexicon_part, pronounced, with_added_words
from soundalike.storage.commits import Writer, changing
from soundalike.storage.manifest import Kind, Shard, fingerprint
from soundalike.storage.shards import find_segments
from soundalike.storage.store import Store
from soundalike.text.cmu import cmu_entries
from soundalike.text.lexicon import Lexicon
from soundalike.text.word_list import WordList, read_word_list

_OUTGROWN = 3  # added frames for each that the parts and the index were fitted with
_SAME = 0.8  # the share of a stored span that a new one covers when it is the same speech
_SCORED = 60  # seconds of new speech, from which the store's gain is measured again
_MISFIT = "its text does not fit its audio"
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
    track: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Change:
    """Align new recordings with their texts, and publish them as new shards.

    A recording that the store already holds changes nothing, but for its place if it has moved. One whose id is taken by another is refused.

    Args:
        corpora: Transcribed recordings.
        store: What `build` made.
        words: Words or phrases to teach without audio: a list, or a file with one on each line. A pronunciation,
            as phones or as words that sound like it, follows a tab, or is the second of a pair.
        replace: Revise what the store holds under the same id, or of the same speech, in the same commit.
        keep_all, tiers, channel, track, workers, address: As for `build`.
    """
    corpora = load.listed(corpora)
    if not corpora and words is None:
        raise InputError("nothing to add: give a corpus, or a file of words")
    utterances = load.Reading(tiers, channel, track).transcribed(corpora) if corpora else []
    with changing(store) as (writer, old), connect(address, workers, lambda: is_small(utterances)) as runner:
        return add_to(runner, writer, old, utterances, words, replace, keep_all)


def add_to(
    runner: Runner,
    writer: Writer,
    old: Store,
    utterances: Sequence[Utterance],
    words: WordList | None = None,
    replace: bool = False,
    keep_all: bool = False,
    parts: Mapping[str, bytes] | None = None,
) -> Change:
    """``parts`` are kept in the store if any of the utterances is. They may be its audio."""
    old.check_transcribed()
    transducer, draft = old.kind is Kind.TRANSDUCER, upgraded(runner, writer, old)
    parts_of_new = old.holding(parts or {}).written().manifest.parts
    if utterances:
        store_setup(draft).engine().fetch()
    listed = [] if words is None else read_word_list(words) if transducer else read_for(old, words)
    if listed:
        draft = learning.teaching(draft, listed) if transducer else teaching(draft, listed)
    segments, problems = load.take_in(runner, utterances, old.orthography)
    draft = with_new_places(draft, segments)
    segments, uncut = cut_for_store(runner, draft, segments, replace)
    lexicon = (
        None if transducer else pronounced(draft, {word for segment in segments for word in segment.words})
    )
    segments, unspeakable = load.pronounceable(segments, lexicon) if lexicon else (segments, [])
    if problems := problems + uncut + unspeakable:
        load.require_some(segments, problems)
    held, shards, revised = _held(draft, segments), tuple[Shard, ...](), 0
    segments = _new(segments, [one for own in held.values() for one in own], replace)
    segments, refused = (segments, []) if keep_all else _not_refused(draft, segments)
    if segments:
        shards, rejected = _write(runner, writer, draft, segments, lexicon, keep_all)
        refused, causes = refused + rejected, dict(rejected)
        draft = (
            _noting_refused(draft, [one for one in segments if _MISFIT in causes.get(one.utterance.id, "")])
            if shards
            else draft
        )
        segments = [one for one in segments if one.utterance.id not in causes]
    if shards:
        draft = draft.changed(parts={name: parts_of_new[name] for name in parts or ()})
        doomed = _revised(held, segments) if replace else {}
        revised = sum(map(len, doomed.values()))
        draft = _with_shards(draft, shards, doomed, sorted({*old.fitted.columns, *columns_of(segments)}))
    load.leave_out(problems := problems + refused)
    if draft.identity == old.identity:
        log.info("Nothing new: the store is unchanged")
        return Change(describe(old), dict(problems))
    seconds = round(sum(one.duration for one in segments), 2)
    speakers = sorted({one.utterance.speaker or "" for one in segments} - {"", *describe(old).speakers})
    learnt = Learnt(len(segments), seconds, revised, speakers, taught=[one.written for one in listed])
    if transducer:
        corrected = learning.corrected_in(draft, shards)
        draft = learning.with_learnt(
            runner, writer, learning.unmuted(compacted(draft), corrected), scored=seconds > _SCORED
        )
        learnt = dataclasses.replace(learnt, corrected=learning.learnt_words(draft, corrected))
    else:
        draft = with_added_words(with_lists(runner, writer, compacted(draft)))
        learnt = _with_new_words(learnt, old, draft)
        _advise(draft)
    return Change(describe(writer.publish(draft)), dict(problems), learnt)


def _write(
    runner: Runner,
    writer: Writer,
    store: Store,
    segments: Sequence[Segment],
    lexicon: Lexicon | None,
    keep_all: bool,
) -> tuple[tuple[Shard, ...], list[Failure]]:
    if lexicon is None:
        return learning.write_steps(runner, writer, store, segments, None, added=True, keep_all=keep_all)
    if store.isolated:
        return write_shards(runner, writer, store, split(segments, None), whole_word, lexicon, added=True)
    return write_phones(runner, writer, store, split(segments, None), lexicon, added=True, keep_all=keep_all)


def _not_refused(store: Store, segments: Sequence[Segment]) -> tuple[list[Segment], list[Failure]]:
    """An HMM judges a text beside the others that come with it. One that failed there must not get in by itself."""
    digests, cause = _refused(store), f"{_MISFIT}, as an earlier add found; --keep-all keeps it"
    failures = [Failure(one.utterance.id, cause) for one in segments if _digest(one) in digests]
    return [one for one in segments if _digest(one) not in digests], failures


def _noting_refused(store: Store, segments: Sequence[Segment]) -> Store:
    if not segments or store.kind is Kind.TRANSDUCER:
        return store
    return store.holding(
        {REFUSED: " ".join(sorted({*_refused(store), *map(_digest, segments)})).encode()}
    ).written()


def _refused(store: Store) -> set[str]:
    return set(bytes(store.data(REFUSED)).decode().split()) if store.has(REFUSED) else set()


def _digest(segment: Segment) -> str:
    return fingerprint(segment.sound)[:16]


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
    if store.kind is not Kind.TRANSDUCER:
        drop_cached_parts(store)
        store = noting_replaced(store, doomed)
    return without_segments(store, doomed)


def _with_new_words(learnt: Learnt, old: Store, new: Store) -> Learnt:
    known = lexicon_part(old, "lexicon")
    now = lexicon_part(new, "lexicon")
    taught = lexicon_part(new, TAUGHT_LEXICON)
    changed = sorted(
        word for word in now if word not in known or (word in taught and now[word] != known[word])
    )
    words = {word: [] if old.isolated else [" ".join(way) for way in now[word]] for word in changed}
    ordinary = (
        words.keys() & cmu_entries().keys() - taught.keys()
        if new.orthography.english and not old.isolated
        else set()
    )
    return dataclasses.replace(learnt, words=words, ordinary=frozenset(ordinary))


def _advise(store: Store) -> None:
    added, fitted = (
        sum(s.frames for s in store.manifest.shards if s.added == side) for side in (True, False)
    )
    if added > _OUTGROWN * fitted and not store.isolated:
        log.info(
            "The store has outgrown what it was fitted on; `soundalike refit` would make it better and faster"
        )
