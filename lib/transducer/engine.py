"""The transducer engine: from samples to words, one line a stage.

encoder -> frames -+-> neighbours in the store, for the whole batch at once
                   |        |                     |
                   |      votes            word templates
                   |        |                     |
                   +-> beam search -> words -> decisions -> written text
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from soundalike.audio.read import RATE
from soundalike.engine import AlignedText, Encoding, Engine, Options, Recognition, Speech, WordHypothesis
from soundalike.models.checkpoints import is_converted
from soundalike.retrieval.exemplars import Hiding, Shards
from soundalike.text.normalisation import is_english
from soundalike.text.orthography import Orthography
from soundalike.transducer.alphabets import ALPHABETS
from soundalike.transducer.encoder import FRAME
from soundalike.transducer.evidence import Retrieved, StoreEvidence, StoreModel
from soundalike.transducer.frames import encode, unpacked
from soundalike.transducer.methods import Settings
from soundalike.transducer.model import Parakeet
from soundalike.transducer.network import Network
from soundalike.transducer.search import AlphabetScorer, Emission, Scorer, search
from soundalike.transducer.transcripts import MISFIT_LIMIT, AlignedWord, align_transcript
from soundalike.transducer.weights import Perceptron, shipped
from soundalike.transducer.word_list import Spellings, WordListScorer
from soundalike.transducer.words import PathWord, confidence_features, result_words
from soundalike.writing import DecodedWord, as_spoken, timed_like, truecased

_LEARNT_SHARE = 0.4  # of the bonus for a listed word, that a learnt one gets beside its votes
_GAP = 2.4  # seconds of detected speech with no word, which are then recognised by themselves
_SURE = 0.6  # the mean confidence at which such a second try counts, or words in doubtful speech
_UNSURE = 0.02  # the confidence below which an aligned word does not match


class FirstPass(NamedTuple):
    """For each piece of a batch."""

    retrieved: list[Retrieved]  # none without a store
    paths: list[list[Emission]]
    words: list[list[PathWord]]


@dataclass(frozen=True, eq=False)
class TransducerEngine(Engine):
    """Its settings are `Settings`. With no store, it is the pretrained model alone."""

    model: Parakeet
    load_store: Callable[[], StoreModel] | None = None
    shards: Shards | None = None
    mask: Hiding | None = None
    rejects_noise = True

    def fetch(self) -> None:
        self.model.fetch()

    def load(self, options: Options) -> object:
        network = self.model.load(options.threads)
        return network, network.encoder

    def preload(self, options: Options) -> None:
        if is_converted(self.model.key) and options.language in (None, *ALPHABETS):
            self.load(options)

    def recognise(self, segments: Sequence[Speech], options: Options) -> list[Recognition]:
        stretches = [
            [] if one.encodings else [one.between(*span) for span in one.leniently().spans]
            for one in segments
        ]
        encoded = [
            [*one.encodings, *own]
            for one, own in zip(segments, self._encode(stretches, options), strict=True)
        ]
        words = self._decode([[one for one in own if not one.retry] for own in encoded], options)
        gaps = [list(_gaps(parts, own)) for parts, own in zip(stretches, words, strict=True)]
        encoded = [
            own + more for own, more in zip(encoded, self._encode(gaps, options, retry=True), strict=True)
        ]
        retried = self._decode([[one for one in own if one.retry] for own in encoded], options)
        return [
            Recognition(
                self._written(speech, _without_noise(speech, _filled(own, more)), options),
                encodings=encodings,
            )
            for speech, own, more, encodings in zip(segments, words, retried, encoded, strict=True)
        ]

    def align(self, speech: Speech, text: str, options: Options) -> AlignedText:
        ((encoding,),) = self._encode([[speech]], options)
        orthography = options.orthography or Orthography(options.language == "en")
        found = align_transcript(
            self.model.load(options.threads), unpacked(encoding.frames), text, orthography
        )
        chances = (float(np.exp(word.log_probability / len(word.tokens))) for word in found.words)
        timed = _in_order(
            [
                DecodedWord(w.written, *_seconds(speech.start, w), p)
                for w, p in zip(found.words, chances, strict=True)
            ],
            speech.end,
        )
        words = timed_like(orthography.words(text), as_spoken(timed, 0.0, orthography))
        return AlignedText(words, found.misfit <= MISFIT_LIMIT, _UNSURE)

    def _encode(
        self, groups: Sequence[Sequence[Speech]], options: Options, retry: bool = False
    ) -> list[list[Encoding]]:
        pieces = [piece for group in groups for piece in group]
        samples, sources = [piece.samples for piece in pieces], [piece.source for piece in pieces]
        frames = iter(encode(self.model, samples, sources, options.threads))
        return [[Encoding(piece.start, next(frames), retry) for piece in group] for group in groups]

    def _decode(
        self, groups: Sequence[Sequence[Encoding]], options: Options
    ) -> list[list[list[DecodedWord]]]:
        """The words of each encoding."""
        words = iter(self.decode([one.frames for group in groups for one in group], options))
        return [[[_decoded(one.start, word) for word in next(words)] for one in group] for group in groups]

    def decode(self, pieces: Sequence[np.ndarray], options: Options) -> list[list[PathWord]]:
        """From packed frames to words."""
        if not pieces:
            return []
        network, settings = self.model.load(options.threads), options.settings or Settings()
        (retrieved, paths, words), store = self.first_pass(pieces, options), self.evidence(settings)
        words = store.with_templates(network, retrieved, paths, words) if store else words
        spellings = _favoured(network, options.words, store.model if store else None, settings).spellings
        return list(map(spellings.respelled, words))

    def first_pass(self, pieces: Sequence[np.ndarray], options: Options) -> FirstPass:
        """The beam search, under all the scorers that apply."""
        network, settings = self.model.load(options.threads), options.settings or Settings()
        store = self.evidence(settings)
        favoured = _favoured(network, options.words, store.model if store else None, settings)
        scorers = [[*_alphabet(network, options), *favoured.scorers] for _ in pieces]
        retrieved = store.retrieve(pieces) if store else []
        voting, token_bonus = settings.exemplars.voting, 0.0
        if store and voting.vote_weight:
            token_bonus = voting.token_bonus
            scorers = [
                [store.vote_scorer(network, one), *own] for one, own in zip(retrieved, scorers, strict=True)
            ]
        limits = settings.search.with_room() if favoured.scorers else settings.search
        limits = settings.search.widened() if favoured.spellings else limits
        results = search(network, list(map(unpacked, pieces)), scorers, limits, token_bonus)
        words = [_with_confidence(result_words(network.vocabulary, result)) for result in results]
        return FirstPass(retrieved, [result.path for result in results], words)

    def evidence(self, settings: Settings) -> StoreEvidence | None:
        if self.load_store and self.shards:
            return StoreEvidence(self.load_store(), self.shards, settings.exemplars, self.mask)
        return None

    def _written(
        self, speech: Speech, words: Sequence[DecodedWord], options: Options
    ) -> list[WordHypothesis]:
        english = options.language == "en" if options.language else is_english(word.written for word in words)
        spoken = as_spoken(
            _in_order(words, speech.leniently().spans[-1][1]),
            0.0,
            options.orthography or Orthography(english),
        )
        if self.load_store and self.shards and options.cite:
            return truecased(spoken, self.load_store().truecaser(self.shards))
        return spoken


class _Favoured(NamedTuple):
    scorers: list[Scorer]
    spellings: Spellings


@lru_cache(2)
def _favoured(
    network: Network, words: tuple[tuple[str, str], ...], store: StoreModel | None, settings: Settings
) -> _Favoured:
    """The user's list, what the store was taught, and the words that the model gets wrong in the store."""
    listed = (*store.taught, *words) if store else words
    learnt = sorted(store.corrections.favoured) if store and settings.exemplars.learnt_words == "on" else []
    lists = (
        ([heard for heard, _ in listed], settings.word_bonus),
        (learnt, _LEARNT_SHARE * settings.word_bonus),
    )
    scorers: list[Scorer] = [
        WordListScorer(network.vocabulary, phrases, bonus) for phrases, bonus in lists if phrases
    ]
    return _Favoured(scorers, Spellings(network.vocabulary, listed))


def _alphabet(network: Network, options: Options) -> list[Scorer]:
    if options.foreign_cost and (alphabet := ALPHABETS.get(options.language or "")):
        return [AlphabetScorer(network.vocabulary.foreign(alphabet), options.foreign_cost)]
    return []


def _with_confidence(words: Sequence[PathWord]) -> list[PathWord]:
    chances = (
        expit(Perceptron(*shipped("confidence")).log_odds(confidence_features(words))).tolist()
        if words
        else []
    )
    return [word._replace(confidence=chance) for word, chance in zip(words, chances, strict=True)]


def _seconds(origin: float, word: PathWord | AlignedWord) -> tuple[float, float]:
    return origin + word.start * FRAME, origin + word.end * FRAME


def _decoded(origin: float, word: PathWord) -> DecodedWord:
    total = 1 + sum(odds for _, odds in word.alternatives)
    others = tuple((text, round(odds / total, 4)) for text, odds in word.alternatives if text)
    return DecodedWord(word.written, *_seconds(origin, word), word.confidence, True, others, word.citations)


def _gaps(stretches: Sequence[Speech], words: Sequence[Sequence[DecodedWord]]) -> Iterator[Speech]:
    """Speech that gave no words. The model can stick on blank, and another cut of the audio frees it."""
    for stretch, own in zip(stretches, words, strict=False):
        edges = [stretch.start, *(time for word in own for time in (word.start, word.end)), stretch.end]
        if not own and len(stretch.samples) > RATE // 5:
            edges[0] += min(0.2, (stretch.end - stretch.start) / 10)
        spans = zip(edges[::2], edges[1::2], strict=True)
        gaps = (stretch.between(start, end) for start, end in spans if end - start > _GAP or not own)
        yield from (gap for gap in gaps if gap.spans)


def _filled(
    first: Sequence[Sequence[DecodedWord]], second: Sequence[Sequence[DecodedWord]]
) -> list[DecodedWord]:
    """The words of the first try, and between them those of a second try that is sure."""
    words = [word for own in first for word in own]
    for own in second:
        clear = own and not any(own[0].start < (word.start + word.end) / 2 < own[-1].end for word in words)
        if clear and np.mean([word.probability for word in own]) >= _SURE:
            words += own
    return sorted(words, key=lambda word: word.start)


def _without_noise(speech: Speech, words: Sequence[DecodedWord]) -> list[DecodedWord]:
    """Where the detector is not sure of speech, a run of words counts only if the model is sure of them."""
    runs = ((sure, list(run)) for sure, run in groupby(words, speech.covers))
    return [
        word
        for sure, run in runs
        if sure or np.mean([one.probability for one in run]) >= _SURE
        for word in run
    ]


def _in_order(words: Sequence[DecodedWord], end: float) -> list[DecodedWord]:
    """Several words can be written at one frame, or in the padding after the audio. Each gets some time of its own."""
    edges = np.ravel([(word.start, word.end) for word in words])
    least = FRAME / 4 * ((np.arange(2 * len(words)) + 1) // 2)
    edges[1:-1:2] = np.minimum(edges[1:-1:2], edges[2::2])
    edges = np.minimum(np.maximum.accumulate(edges - least), end - least[-1:]) + least
    return [
        replace(word, start=start, end=stop)
        for word, (start, stop) in zip(words, edges.reshape(-1, 2).tolist(), strict=True)
    ]
