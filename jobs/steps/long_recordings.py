"""Cut long recordings with untimed texts into utterances for a store."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from soundalike.anchors import Anchored, utterances
from soundalike.cluster.runner import Runner
from soundalike.corpus.ids import id_of_cut, whole_id
from soundalike.corpus.segment import Failure, Segment
from soundalike.errors import InputError
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import store_setup
from soundalike.jobs.steps.cutting import LongRecording, long_recordings
from soundalike.jobs.steps.progress import log, spoken
from soundalike.long_alignment import ENOUGH, LONG, anchored
from soundalike.storage.shards import find_segments
from soundalike.storage.store import Store
from soundalike.text.orthography import Orthography
from soundalike.text.written import written_forms


def cut_for_store(
    runner: Runner, store: Store, segments: Sequence[Segment], again: bool = False
) -> tuple[list[Segment], list[Failure]]:
    """A recording that the store has cut before is passed over, unless it is wanted ``again``."""
    kept = [one for one in segments if one.duration <= LONG or store.isolated]
    chosen = [one for one in segments if one.duration > LONG and not store.isolated]
    for shard in store.manifest.shards if chosen and not again else ():
        held = find_segments(store.location, shard, id={one.utterance.id for one in chosen})
        known = {(whole_id(one.utterance.id), one.checksum) for one in held}
        for one in chosen:
            if (one.utterance.id, one.checksum) in known:
                load.warn(f"the store already holds {one.utterance.id}; --replace cuts it again by this text")
        chosen = [one for one in chosen if (one.utterance.id, one.checksum) not in known]
    longs, problems = long_recordings(runner, chosen)
    for long in longs:
        try:
            setup = store_setup(store)
            options = replace(
                setup.options,
                language=store.manifest.front_end.get("language"),
                orthography=store.orthography,
            )
            kept += usable(long, anchored(setup.engine(), options, long, long.whole.words), store.orthography)
        except InputError as error:
            problems.append(Failure(long.whole.utterance.id, str(error)))
    return kept, problems


def usable(long: LongRecording, found: Anchored, orthography: Orthography) -> list[Segment]:
    """The parts that fit, with a word about the rest."""
    whole, parts = long.whole, list(parts_of(long, found, orthography))
    if found.heard_share < ENOUGH and whole.duration <= load.LONGEST_UTTERANCE:
        return [whole]
    if not parts:
        raise InputError("no part of its text was found in its audio")
    seconds = sum(one.duration for one in parts)
    share = sum(len(one.words) for one in parts) / len(whole.words)
    say = log.info if share > 0.8 else log.warning
    say(
        "Cut %s into %d utterances: %s of %s, and %.0f%% of its words",
        whole.utterance.id,
        len(parts),
        spoken(seconds),
        spoken(whole.duration),
        100 * share,
    )
    return parts


def parts_of(long: LongRecording, found: Anchored, orthography: Orthography) -> Iterator[Segment]:
    whole, forms = long.whole, written_forms(long.whole.utterance.text or "", long.whole.words)
    for start, end, run in utterances(found, long.edges[0], long.edges[-1]):
        words = whole.words[run.start : run.stop]
        text = "".join(" " * spaced + form for form, spaced in forms[run.start : run.stop] if form).strip()
        yield part_of(whole, start, end, words, text if tuple(orthography.words(text)) == words else None)


def part_of(
    whole: Segment, start: float, end: float, words: tuple[str, ...], text: str | None = None
) -> Segment:
    utterance = replace(
        whole.utterance,
        id=id_of_cut(whole.utterance.id, start),
        text=text or " ".join(words),
        start=start,
        end=end,
    )
    return Segment(utterance, whole.checksum, round(end - start, 3), words)
