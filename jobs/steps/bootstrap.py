"""Cut long recordings into utterances before there is a store: with Whisper if it knows the language, or else with
a small aligner that is trained on the recordings themselves.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

from soundalike.anchors import Anchored, anchor
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment
from soundalike.engine import Options, Speech, WordHypothesis
from soundalike.errors import InputError
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.whisper import WhisperFrontEnd
from soundalike.hmm.language.pronounce import pronounce
from soundalike.hmm.long_text import BiasedDecoder
from soundalike.hmm.training import splits
from soundalike.hmm.training.first_cuts import EXCERPT_SECONDS, Excerpt, first_cuts
from soundalike.hmm.training.flat_start import CEPSTRA
from soundalike.hmm.training.vocabulary import unit_inventory
from soundalike.jobs.steps import fit, load
from soundalike.jobs.steps.cutting import LongRecording, long_recordings
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.long_recordings import part_of, parts_of, usable
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.vocabulary import given_lexicon
from soundalike.long_alignment import LONG, heard_in, language_of, recognised
from soundalike.parallel import each
from soundalike.spool import spooled
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon
from soundalike.whisper.engine import WhisperEngine
from soundalike.whisper.language import LanguageDetector

_SEED_SECONDS, _SAMPLE_SECONDS = 180, 1800  # of utterances: enough to start from, and to train on
_EXCERPTED = 8  # recordings whose ends are started from
_ROUNDS, _SETTLED = 4, 0.85  # of training and cutting; the share of words heard at which they stop
_TRIED = 3  # pieces that Whisper is tried on
_KNOWN = 0.25  # the share of its pairs of words that the text must hold


def cut_for_build(
    runner: Runner, store: Store, segments: Sequence[Segment]
) -> tuple[Sequence[Segment], list[Failure]]:
    """``store`` holds what the user gave. The order of the corpus is kept."""
    longs, problems = long_recordings(runner, [one for one in segments if one.duration > LONG])
    short, parts = spooled(one for one in segments if one.duration <= LONG), dict[str, list[Segment]]()
    if not longs:
        return short, problems
    if whisper := _knowing(store, longs[0]):
        found = [anchor(long.whole.words, heard_in(long, whisper)) for long in longs]
    else:
        found = _self_trained(runner, store, longs, short)
    for long, anchored in zip(longs, found, strict=True):
        try:
            parts[long.whole.utterance.id] = usable(long, anchored, store.orthography)
        except InputError as error:
            problems.append(Failure(long.whole.utterance.id, str(error)))
    kept = ([one] if one.duration <= LONG else parts.get(one.utterance.id, []) for one in segments)
    return spooled(chain.from_iterable(kept)), problems


def _knowing(store: Store, long: LongRecording) -> Callable[[Speech], list[WordHypothesis]] | None:
    """The store's Whisper, if it has one that knows the language."""
    if not isinstance(front_end := front_end_of(store), WhisperFrontEnd):
        return None
    whisper, english = front_end.whisper, store.orthography.english
    detector = LanguageDetector(whisper, whisper.languages, only_known=True)
    language = (
        "en"
        if english and "en" in whisper.languages
        else language_of(long, detector.listen, detector.tally())
    )
    listener = partial(recognised, WhisperEngine(whisper), Options(language, orthography=store.orthography))
    if english:
        return listener
    tried = long._replace(pieces=long.pieces[len(long.pieces) // 2 :][:_TRIED])
    heard, text = [one.word for one in heard_in(tried, listener)], long.whole.words
    pairs = set(pairwise(text))
    known = sum(pair in pairs for pair in pairwise(heard))
    return listener if known > _KNOWN * len(heard) else None


def _self_trained(
    runner: Runner, store: Store, longs: Sequence[LongRecording], short: Sequence[Segment]
) -> list[Anchored]:
    texts = [*(long.whole.words for long in longs), *(one.words for one in short)]
    lexicon = pronounce(
        set(chain(*texts)), lexicon=given_lexicon(store), orthography=store.orthography
    ).lexicon
    units = unit_inventory(texts, lexicon, None, False)
    found = [anchor(long.whole.words, []) for long in longs]
    seeds = (
        []
        if sum(one.duration for one in short) >= _SEED_SECONDS
        else list(_seeds(runner, longs, lexicon, units))
    )
    for _ in range(_ROUNDS):
        if not (sample := splits.sample(load.pronounceable([*short, *seeds], lexicon)[0], _SAMPLE_SECONDS)):
            break
        aligner, before = fit.fit(runner, sample, CEPSTRA, lexicon, units).aligner, _heard_share(found)
        decoders = (BiasedDecoder(aligner, long.whole.words, lexicon) for long in longs)
        found = [
            anchor(long.whole.words, heard_in(long, own.recognise))
            for long, own in zip(longs, decoders, strict=True)
        ]
        if (share := _heard_share(found)) >= _SETTLED or share < before + 0.02:
            break
        seeds = [
            part
            for long, own in zip(longs, found, strict=True)
            for part in parts_of(long, own, store.orthography)
        ]
    return found


def _heard_share(found: Sequence[Anchored]) -> float:
    return Anchored([word for one in found for word in one.words], []).heard_share


def _seeds(
    runner: Runner, longs: Sequence[LongRecording], lexicon: Lexicon, units: Sequence[str]
) -> Iterator[Segment]:
    """Utterances from both ends of some recordings, found with no model at all."""
    ids = States.without_context(units).unit_ids
    ends = [(long.whole, back) for long in longs[:_EXCERPTED] for back in (False, True)]
    spelled = (
        [[ids[unit] for unit in lexicon.pronunciations.get(word, [units[:1]])[0]] for word in whole.words]
        for whole, _ in ends
    )
    excerpts = list(each(runner, _excerpt, ((*end, own) for end, own in zip(ends, spelled, strict=True))))
    with progress("Finding the first utterances", 1) as advance:
        found = first_cuts(runner, excerpts, len(ids), advance)
    for (whole, back), cuts in zip(ends, found, strict=True):
        origin, words = whole.utterance.start or 0.0, whole.words
        for start, end, run in cuts:
            times = (whole.duration - end, whole.duration - start) if back else (start, end)
            own = (
                words[len(words) - run.stop : len(words) - run.start] if back else words[run.start : run.stop]
            )
            yield part_of(whole, round(origin + times[0], 2), round(origin + times[1] - 0.005, 2), own)


def _excerpt(whole: Segment, backwards: bool, words: Sequence[Sequence[int]]) -> Excerpt:
    seconds, rate = min(EXCERPT_SECONDS, whole.duration / 2), sum(map(len, words)) / whole.duration
    start = (whole.utterance.start or 0.0) + (whole.duration - seconds if backwards else 0)
    cepstra = features_of(
        replace(whole, utterance=replace(whole.utterance, start=start, end=start + seconds)), CEPSTRA
    ).values
    return (
        Excerpt.of(cepstra[::-1], [word[::-1] for word in words[::-1]], rate)
        if backwards
        else Excerpt.of(cepstra, words, rate)
    )
