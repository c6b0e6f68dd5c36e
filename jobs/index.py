"""Index recordings that have no text, so that `search` can find words in them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.corpus.ids import id_of_cut, whole_id
from soundalike.corpus.segment import Failure, Segment, columns_of
from soundalike.corpus.utterance import Utterance
from soundalike.engine import LONGEST
from soundalike.errors import InputError
from soundalike.files.locations import is_file, join
from soundalike.hmm.features.front_end import FrontEnd
from soundalike.hmm.features.front_ends import front_end_named, front_end_of
from soundalike.hmm.features.pretrained import Pretrained, fetch_model
from soundalike.hmm.features.whisper import with_decoder
from soundalike.jobs.build import new_store
from soundalike.jobs.change import Change, Learnt
from soundalike.jobs.info import describe
from soundalike.jobs.steps import archive as steps
from soundalike.jobs.steps import load
from soundalike.jobs.steps.cutting import cut
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.probe import is_small, probe_all
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.shards import split, write_shards
from soundalike.jobs.steps.train import journalled
from soundalike.jobs.steps.upkeep import with_new_places
from soundalike.spool import Spool, repeats, spooled
from soundalike.storage.commits import Writer, changing, creating
from soundalike.storage.manifest import MANIFEST, Given, Kind, Shard, fingerprints
from soundalike.storage.shards import find_segments
from soundalike.storage.store import Store, read_store, resolve

_BLOCK = 10_000  # segments that are looked for in the archive at once


def index(
    inputs: Locations,
    *,
    archive: Location,
    store: Location | None = None,
    front_end: str | None = None,
    shards: int | None = None,
    channel: int | None = None,
    track: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Change:
    """Make an archive, or add to one what it does not hold yet. `info`, `check` and `forget` take it like a store.

    Args:
        inputs: Audio files, folders of them, or corpora. Any text is ignored; speaker, gender and other columns are kept.
        archive: A folder, or an fsspec URL.
        store: For a new archive: a store of the same language, whose projection finds words better and lets them be typed.
        front_end: For a new archive with no store: as for `build`.
        shards, channel, workers, address: As for `build`.
    """
    if store is not None and front_end is not None:
        raise InputError("a store brings its own front end: give one or the other")
    if shards is not None and shards < 1:
        raise InputError(f"an archive needs at least 1 shard, not {shards}")
    utterances = load.Reading((), channel, track).inputs(load.listed(inputs))
    source_store = None if store is None else read_store(resolve(store))
    with connect(address, workers, lambda: is_small(utterances)) as runner:
        return index_on(runner, utterances, archive, source_store, front_end, shards)


def index_on(
    runner: Runner,
    utterances: Sequence[Utterance],
    archive: Location,
    source_store: Store | None,
    front_end: str | None,
    count: int | None,
) -> Change:
    with _writing(archive, source_store, front_end) as (writer, old):
        fetch_model(front_end_of(old))
        found = probe_all(runner, spooled(replace(one, text=None) for one in utterances))
        segments = spooled(one for one in found if isinstance(one, Segment))
        pieces, problems = _pieces(runner, _new_to(old, segments))
        problems += [one for one in found if isinstance(one, Failure)]
        draft, written = with_new_places(old, segments), tuple[Shard, ...]()
        if pieces:
            draft, runs = _projecting(runner, writer, draft, pieces), split(pieces, count)
            written, rejected = write_shards(runner, writer, draft, runs, steps.unlabelled)
            problems += [
                one for one in rejected if one.cause != steps.NO_SPEECH or one.id == whole_id(one.id)
            ]
        load.require_some([*old.manifest.shards, *written], problems)
        load.leave_out(problems)
        if not written and draft.manifest.shards == old.manifest.shards:
            log.info("Nothing new: the archive is unchanged")
            return Change(describe(old), dict(problems))
        columns = sorted({*old.fitted.columns, *columns_of(pieces)})
        draft = steps.reindexed(
            runner,
            writer,
            draft.changed(shards=(*draft.manifest.shards, *written)).with_fitted(columns=columns),
        )
        learnt = Learnt(sum(one.utterances for one in written), round(sum(one.seconds for one in written), 2))
        return Change(describe(writer.publish(draft)), dict(problems), learnt)


@contextmanager
def _writing(
    archive: Location, source_store: Store | None, name: str | None
) -> Iterator[tuple[Writer, Store]]:
    if source_store:
        steps.check_source_store(source_store)
    front_end = None if source_store else front_end_named(name) if name else None
    if is_file(join(resolve(archive), MANIFEST)):
        with changing(archive) as (writer, old):
            if not old.is_archive:
                raise InputError(
                    f"{old.location} is a store, not an archive: index into another folder, and give it as --store"
                )
            if source_store and source_store.manifest.parts["projection"] != old.manifest.parts["projection"]:
                raise InputError(
                    f"{old.location} was not indexed with {source_store.location} as it now is: leave --store out, or start a new archive"
                )
            if front_end and not _is_of(old, front_end):
                raise InputError(
                    f"{old.location} has another front end: leave --front-end out, or start a new archive"
                )
            yield writer, old
    elif source_store:
        with creating(archive) as writer:
            yield writer, steps.borrowing(writer.location, source_store)
    else:
        front_end = front_end or front_end_named("whisper")
        front_end = with_decoder(front_end) if isinstance(front_end, Pretrained) else front_end
        with creating(archive) as writer:
            yield (
                writer,
                new_store(
                    writer.location,
                    front_end,
                    False,
                    {},
                    Kind.ARCHIVE,
                    Given(stride=steps.stride_of(front_end)),
                ),
            )


def _is_of(archive: Store, front_end: FrontEnd) -> bool:
    """An encoder that the archive carries is known by its weights."""
    own = front_end_of(archive)
    if isinstance(own, Pretrained) and isinstance(front_end, Pretrained):
        return own.model == front_end.model or own.revision == front_end.revision
    return own == front_end


def _projecting(runner: Runner, writer: Writer, store: Store, pieces: Sequence[Segment]) -> Store:
    if store.has("projection"):
        return store
    key = "projection", store.identity, fingerprints(repr(piece.content) for piece in pieces)
    _, parts = journalled(
        writer, key, lambda: ({}, steps.with_own_projection(runner, store, pieces).manifest.parts)
    )
    return store.changed(parts=parts).with_fitted(states=1)


def _new_to(archive: Store, segments: Sequence[Segment]) -> Sequence[Segment]:
    """Speech that it holds is passed over, under any name. An id that is taken gets the start of the file's checksum."""
    held = {
        one.utterance.id: one
        for block in (segments[first : first + _BLOCK] for first in range(0, len(segments), _BLOCK))
        for shard in archive.manifest.shards
        for one in find_segments(
            archive.location, shard, id={s.utterance.id for s in block}, checksum={s.checksum for s in block}
        )
    }.values()
    ids, files = repeats(segments, lambda one: one.utterance.id), repeats(segments, lambda one: one.checksum)
    taken, sounds, new = (
        {whole_id(one.utterance.id) for one in held},
        dict[str, list[Segment]](),
        Spool[Segment](),
    )
    for one in held:
        sounds.setdefault(one.checksum, []).append(one)
    for one in segments:
        same = [old for old in sounds.get(one.checksum, ()) if old.utterance.channel == one.utterance.channel]
        was_cut = any(
            old.utterance.id != whole_id(old.utterance.id) and one.overlap(old) > old.duration / 2
            for old in same
        )
        if was_cut or sum(map(one.overlap, same)) > 0.9 * one.duration:
            continue
        name = one.utterance.id
        while name in taken:
            name += f"-{one.checksum[:6]}"
        if one.utterance.id in ids or name != one.utterance.id:  # only what may come again is remembered
            taken.add(name)
        if one.checksum in files:
            sounds.setdefault(one.checksum, []).append(one)
        new.append(replace(one, utterance=replace(one.utterance, id=name)))
    return new


def _pieces(runner: Runner, segments: Sequence[Segment]) -> tuple[Sequence[Segment], list[Failure]]:
    found, pieces = cut(runner, segments, LONGEST), Spool[Segment]()
    for own in (own for own in found if isinstance(own, list)):
        named = (
            replace(one.utterance, id=id_of_cut(one.utterance.id, one.utterance.start or 0)) for one in own
        )
        pieces.extend(
            [replace(one, utterance=name) for one, name in zip(own, named, strict=True)]
            if len(own) > 1
            else own
        )
    return pieces, [own for own in found if isinstance(own, Failure)]
