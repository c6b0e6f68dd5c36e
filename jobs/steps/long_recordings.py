"""Long recordings with untimed texts, in pieces on the workers: align them, or cut them into utterances for a store."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from soundalike.anchors import Anchored, anchor, utterances
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.ids import id_of_cut, whole_id
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.engine import Speech, WordHypothesis
from soundalike.errors import InputError
from soundalike.hmm.alignment_score import TRAINED_SECONDS
from soundalike.hmm.features.front_end import Features, FrontEnd
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.whisper import WhisperFrontEnd
from soundalike.hmm.forced_alignment import aligner_of
from soundalike.hmm.long_text import LONG, BiasedDecoder, Passage, passages_by_piece, refined
from soundalike.hmm.methods import BEST
from soundalike.hmm.model import Model
from soundalike.jobs.steps import load
from soundalike.jobs.steps.decode import cut, flat
from soundalike.jobs.steps.features import features_of, speech_of
from soundalike.jobs.steps.probe import DIED
from soundalike.jobs.steps.progress import log, progress, spoken
from soundalike.jobs.steps.resolve import config_of
from soundalike.jobs.steps.vocabulary import pronounced
from soundalike.jobs.steps.workers import model_of
from soundalike.parallel import each
from soundalike.storage.shards import find_segments
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon
from soundalike.text.orthography import Orthography
from soundalike.text.written import written_forms
from soundalike.whisper.engine import PretrainedModel
from soundalike.whisper.model import LONGEST

ENOUGH = 0.4  # the share of a text that must be heard, or else a recording of a few minutes is taken whole
_BATCH_SECONDS = 30


class Listener(NamedTuple):
    model: PretrainedModel | BiasedDecoder
    front_end: FrontEnd | None = None  # whose features are cached for a later step

    def hear(self, speech: Speech, extract: Callable[[FrontEnd], Features]) -> list[WordHypothesis]:
        features = extract(self.front_end) if self.front_end and speech.spans else None
        if isinstance(self.model, BiasedDecoder):
            return self.model.recognise(speech, features) if features else []
        return self.model.recognise(speech, states=features.states if features else None)


class Long(NamedTuple):
    whole: Segment
    pieces: Sequence[Segment]

    @property
    def edges(self) -> list[float]:
        return [
            *(piece.utterance.start or 0.0 for piece in self.pieces),
            (self.whole.utterance.start or 0.0) + self.whole.duration,
        ]


def in_pieces(runner: Runner, segments: Sequence[Segment]) -> tuple[list[Long], list[Failure]]:
    found = cut(
        runner,
        [replace(one, utterance=replace(one.utterance, text=None), words=()) for one in segments],
        LONGEST,
    )
    longs = [
        Long(one, flat([own])) for one, own in zip(segments, found, strict=True) if isinstance(own, list)
    ]
    return longs, [own for own in found if isinstance(own, Failure)]


def listener_of(source: Store | PretrainedModel, text: Sequence[str], lexicon: Lexicon | None) -> Listener:
    """A store that starts from Whisper's words listens with Whisper."""
    if isinstance(source, PretrainedModel):
        return Listener(source)
    settings, front_end = config_of(source, BEST).combination, front_end_of(source)
    if settings.decoder == "on" and isinstance(front_end, WhisperFrontEnd):
        return Listener(
            PretrainedModel(front_end.whisper, settings.language, orthography=source.orthography), front_end
        )
    assert lexicon is not None
    return Listener(BiasedDecoder(aligner_of(Model(source)), text, lexicon), front_end)


def can_refine(store: Store) -> bool:
    return sum(shard.seconds for shard in store.manifest.shards if not shard.added) >= TRAINED_SECONDS or (
        config_of(store, BEST).combination.decoder == "off"
    )


def heard_in(runner: Runner, listener: Listener, pieces: Sequence[Segment]) -> list[WordHypothesis]:
    heard = []
    with progress(
        f"Listening to {pieces[0].utterance.id}", sum(piece.duration for piece in pieces)
    ) as advance:
        for outcome in stream(runner, _hear, in_batches(pieces, _BATCH_SECONDS), runner.put(listener)):
            if outcome.died:
                raise InputError(DIED)
            heard += load.warned(outcome.result)
            advance(sum(piece.duration for piece in outcome.batch))
    return heard


def aligned(runner: Runner, source: Store | PretrainedModel, long: Long, lexicon: Lexicon | None) -> Anchored:
    text = long.whole.words
    anchored = anchor(text, heard_in(runner, listener_of(source, text, lexicon), long.pieces))
    if isinstance(source, Store) and can_refine(source):
        shared = runner.put(source.changed(shards=())), runner.put(lexicon)
        work = zip(long.pieces, passages_by_piece(anchored, long.edges), strict=True)
        for words in each(runner, _refine, ((*shared, piece, own) for piece, own in work if own)):
            for place, word in words:
                anchored.words[place] = word
    return anchored


def cut_for_store(
    runner: Runner, store: Store, segments: Sequence[Segment], again: bool
) -> tuple[list[Segment], list[Failure]]:
    """For `add`. A recording that the store has cut before is passed over, unless it is wanted ``again``."""
    kept = [one for one in segments if one.duration <= LONG or store.isolated]
    chosen = [one for one in segments if one.duration > LONG and not store.isolated]
    for shard in store.manifest.shards if chosen and not again else ():
        held = find_segments(store.location, shard, id={one.utterance.id for one in chosen})
        known = {(whole_id(one.utterance.id), one.checksum) for one in held}
        for one in chosen:
            if (one.utterance.id, one.checksum) in known:
                load.warn(f"the store already holds {one.utterance.id}; --replace cuts it again by this text")
        chosen = [one for one in chosen if (one.utterance.id, one.checksum) not in known]
    longs, problems = in_pieces(runner, chosen)
    for long in longs:
        try:
            listener = listener_of(store, long.whole.words, pronounced(store, set(long.whole.words)))
            anchored = anchor(long.whole.words, heard_in(runner, listener, long.pieces))
            kept += usable(long, anchored, store.orthography)
        except InputError as error:
            problems.append(Failure(long.whole.utterance.id, str(error)))
    return kept, problems


def usable(long: Long, anchored: Anchored, orthography: Orthography) -> list[Segment]:
    """The parts that fit, with a word about the rest."""
    whole, parts = long.whole, list(parts_of(long, anchored, orthography))
    if anchored.heard_share < ENOUGH and whole.duration <= load.LONGEST_UTTERANCE:
        return [whole]
    if not parts:
        raise InputError("no part of its text was found in its audio")
    seconds, share = (
        sum(one.duration for one in parts),
        sum(len(one.words) for one in parts) / len(whole.words),
    )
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


def parts_of(long: Long, anchored: Anchored, orthography: Orthography) -> Iterator[Segment]:
    whole, forms = long.whole, written_forms(long.whole.utterance.text or "", long.whole.words)
    for start, end, run in utterances(anchored, long.edges[0], long.edges[-1]):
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


def _hear(
    batch: Sequence[Segment], listener: Listener
) -> tuple[None, tuple[list[WordHypothesis], list[str]]]:
    words, warnings = [], list[str]()
    for piece in batch:
        words += listener.hear(speech_of(piece, warnings), partial(features_of, piece))
    return None, (words, warnings)


def _refine(
    store: Store, lexicon: Lexicon, piece: Segment, passages: Sequence[Passage]
) -> list[tuple[int, WordHypothesis]]:
    features = features_of(piece, front_end_of(store))
    return list(refined(model_of(store), lexicon, features, piece.utterance.start or 0.0, passages))
