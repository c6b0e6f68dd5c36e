"""Find where words are said, by their sound."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soundalike.audio.read import read_audio
from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.corpus.ids import whole_id
from soundalike.corpus.read import read_corpus
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, unknown
from soundalike.files.locations import absolute, stem_of
from soundalike.files.spreadsheets import encoded
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import fetch_model
from soundalike.jobs.steps import load
from soundalike.jobs.steps.archive import check_source_store
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.outputs import Outputs, Target
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.queries import clip_frames, open_source_store, typed_frames
from soundalike.jobs.steps.workers import model_of
from soundalike.parallel import each
from soundalike.report.hits import Played, hits_page
from soundalike.report.media import audio_url
from soundalike.retrieval.exemplars import Exemplars, Only
from soundalike.settings import assigned
from soundalike.spotting.queries import averaged
from soundalike.spotting.search import SETTINGS, Searched, Spotting, find
from soundalike.storage.store import Store, open_store
from soundalike.transcripts.hits import Hit, as_transcript, render_hits, spans_of
from soundalike.transcripts.overwriting import Guard

FORMATS = {"text": ".txt", "jsonl": ".jsonl", "tsv": ".tsv", "eaf": ".eaf", "html": ".html"}
_SMALL_BYTES = 2e9  # that this process loads faster than Ray starts
_CONTEXT, _PLAYED = 1.5, 2000  # seconds on each side of a hit in a page; hits that have their sound there
Queries = Mapping[str, Sequence[Utterance] | None]  # each one's examples, or none if it is typed


class Searching(NamedTuple):
    """An archive whose shards are loaded."""

    runner: Runner
    store: Store  # its manifest lists no shards
    searched: Searched

    def hits(
        self, queries: Mapping[str, np.ndarray], settings: Spotting, top: int, only: Only | None = None
    ) -> list[Hit]:
        shared, hits = [self.runner.put(one) for one in (self.store, self.searched, settings, top, only)], []
        with progress("Searching", len(queries)) as advance:
            for own in each(self.runner, _hits, ((*query, *shared) for query in queries.items())):
                hits += own
                advance(1)
        return hits


def search(
    *,
    archive: Location,
    audio: Locations = (),
    text: str | Iterable[str] = (),
    queries: Location | None = None,
    store: Location | None = None,
    top: int = 100,
    where: Mapping[str, str | Iterable[str]] | None = None,
    settings: Mapping[str, float | str] | None = None,
    format: str | None = None,
    output: Location | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> list[Hit]:
    """Each query's hits, best first.

    Args:
        archive: What `index` made, or a store.
        audio: Recordings of one word or phrase, which make one query together.
        text: Words or phrases to search for as sound, each a query. The archive must have been indexed with a store.
        queries: A table with the columns id, audio, start and end. Rows with one id are one query.
        store: That store, if it has moved.
        top: How many hits to give for each query.
        where: The values that a hit's speaker, gender or other columns must have, such as ``{"gender": "f"}``.
        settings: Values in place of the usual ones of docs/search.md.
        format: Of ``output``: text, jsonl, tsv, eaf or html. By default that of its suffix, or jsonl.
        output: Where to write the hits too. For eaf, a folder.
        workers, address: As for `transcribe`.
    """
    asked, spotting = read_queries(audio, text, queries), settings_of(settings or {})
    format = format or next(
        (name for name, end in FORMATS.items() if str(output).lower().endswith(end)), "jsonl"
    )
    if format not in FORMATS:
        raise InputError(unknown("format", format, FORMATS))
    if top < 1:
        raise InputError(f"top must be at least 1, not {top}")
    given = [archive, store, queries, *load.listed(audio)]
    guard = Guard(given, [clip for own in asked.values() for clip in own or ()])
    if output is not None and format != "eaf":
        guard.check(output)
    with open_store(archive) as opened:
        only, size = _only(opened, where or {}), sum(shard.size for shard in opened.manifest.shards)
        with connect(address, workers, lambda: size < _SMALL_BYTES) as runner:
            frames = query_frames(runner, opened, asked, store)
            with searching(runner, opened) as found:
                hits = found.hits(frames, spotting, top, only)
    if output is not None and format == "eaf":
        with (saved := Outputs([Target(output, format)], given, spans := spans_of(hits))):
            for span, hit in zip(spans, hits, strict=True):
                saved.add(as_transcript(span, hit))
            saved.finish() if hits else load.warn("there is no hit to write")
    elif output is not None:
        content = (
            hits_page(list(_played(hits)), list(asked)) if format == "html" else render_hits(hits, format)
        )
        Guard(given, spans_of(hits)).write(
            {output: encoded(content) if format == "tsv" else content.encode(errors="replace")}
        )
    return hits


def read_queries(audio: Locations, text: str | Iterable[str], table: Location | None) -> Queries:
    spoken, clips = dict[str, list[Utterance]](), [Utterance("", one) for one in load.listed(audio)]
    for row in [] if table is None else read_corpus(absolute(table), load.warn):
        spoken.setdefault(row.id, []).append(row)
    if clips:
        spoken.setdefault(stem_of(clips[0].audio), []).extend(clips)
    typed = dict.fromkeys(" ".join(one.split()) for one in ([text] if isinstance(text, str) else text))
    if both := sorted(typed.keys() & spoken.keys()):
        raise InputError(
            f"{both[0]!r} names both a typed query and a spoken one; search for them one after the other"
        )
    if not (spoken or typed):
        raise InputError("nothing to search for: give --audio, --text or --queries")
    return {**spoken, **typed}


def settings_of(values: Mapping[str, object]) -> Spotting:
    for name in values.keys() - SETTINGS.keys():
        raise InputError(unknown("setting of search", name, SETTINGS))
    return assigned(Spotting(), {name: SETTINGS[name].checked(name, value) for name, value in values.items()})


def query_frames(
    runner: Runner, archive: Store, asked: Queries, store: Location | None
) -> dict[str, np.ndarray]:
    if not archive.is_archive:
        check_source_store(archive)
    frames, light = dict[str, np.ndarray](), archive.changed(shards=())
    if typed := [name for name, clips in asked.items() if clips is None]:
        with ExitStack() as stack:
            shards = (
                stack.enter_context(runner.serve(source_store))
                if (source_store := open_source_store(archive, store))
                else None
            )
            frames |= {text: typed_frames(light, source_store, shards, text) for text in typed}
    if spoken := {name: clips for name, clips in asked.items() if clips}:
        fetch_model(front_end_of(archive))
        shared = runner.put(light)
        heard = each(runner, clip_frames, ((shared, clip) for clips in spoken.values() for clip in clips))
        frames |= {name: averaged([next(heard) for _ in clips]) for name, clips in spoken.items()}
    return {name: frames[name] for name in asked}


@contextmanager
def searching(runner: Runner, archive: Store) -> Iterator[Searching]:
    with runner.serve(archive) as shards:
        seconds = front_end_of(archive).frame_seconds
        length = 1.0 if archive.is_archive else shards.map(_usual_length)[0]
        yield Searching(
            runner,
            archive.changed(shards=()),
            Searched(shards, seconds * (archive.given.stride or 1), length),
        )


def _usual_length(exemplars: Exemplars) -> float:
    return float(
        np.linalg.norm(exemplars.frames[: exemplars.first_frame[1]].astype(np.float32), axis=1).mean()
    )


def _only(archive: Store, where: Mapping[str, str | Iterable[str]]) -> Only | None:
    for name in where.keys() - (known := {"id", "speaker", "gender", *archive.fitted.columns}):
        raise InputError(unknown("column", name, known))
    wanted = (
        (name, frozenset([values] if isinstance(values, str) else values)) for name, values in where.items()
    )
    return Only(tuple(wanted)) if where else None


def _hits(
    name: str,
    query: np.ndarray,
    store: Store,
    searched: Searched,
    settings: Spotting,
    top: int,
    only: Only | None,
) -> list[Hit]:
    return [
        Hit(name, whole_id(one.id), one.audio, start, end, score, one.speaker, one.gender, one.channel)
        for one, start, end, score in find(searched, model_of(store).quantiser, query, settings, top, only)
    ]


def _played(hits: Sequence[Hit]) -> Iterator[Played]:
    least = sorted((hit.score for hit in hits), reverse=True)[:_PLAYED][-1] if hits else 0.0
    for span, hit in zip(spans_of(hits), hits, strict=True):
        sound, origin = None, max(hit.start - _CONTEXT, 0)
        with suppress(InputError):
            if hit.score >= least:
                sound = audio_url(
                    read_audio(replace(span, start=origin, end=hit.end + _CONTEXT), lambda _: None)
                )
        yield Played(hit, sound, origin)
