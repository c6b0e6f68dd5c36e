"""A loaded Whisper: from a segment's samples to its words, checked against the audio."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.special import softmax

from soundalike.audio.read import RATE
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.audio.vad import speech_spans
from soundalike.engine import LONGEST
from soundalike.errors import InputError, unknown
from soundalike.models.halves import widened
from soundalike.whisper.decoder import CrossAttentionCache, TokenTree, WhisperDecoder
from soundalike.whisper.encoder import HOP, WhisperEncoder, frames_of, with_tail
from soundalike.whisper.search import DecodingOptions, TokenHypothesis, beam_search, forced, loop_length
from soundalike.whisper.timing import frame_levels, token_starts, without_pauses
from soundalike.whisper.tokens import TokenWord, Vocabulary
from soundalike.writing import DecodedWord

WIDTH = 5
BEAM = 2.0  # in nats; a hypothesis this far behind the best is dropped
_BYTES, _ZIPF = 255, 11.0  # tokens before the first merge; the harmonic number of all
_WINDOW = 30 * RATE
_FRAME = HOP / RATE
_TOKENS_AT_LEAST, _TOKENS_A_SECOND = 16, 40  # some scripts take three tokens a letter
_NO_SPEECH, _UNSURE = 0.6, 1.0  # Whisper's own thresholds: a probability, and a cost per token
_SKIPPED = 1.5  # seconds of speech that no one token can hold
_ABOVE_FLOOR = 10.0  # dB
_SLIM = 0.003  # the probability of a language under which it is not tried
_ECHO = 3  # tokens in the shortest phrase that is checked when it comes twice
_CROWD, _CROWDED = 5, 0.25  # so many words in so few seconds were not said
_SHORTEST_CUT = 3.0  # seconds; a shorter segment is not cut in two


@dataclass(frozen=True, eq=False)
class Encoded:
    """One segment after the encoder. It takes tens of megabytes: use it and let it go."""

    samples: np.ndarray
    cross: CrossAttentionCache


def text_of(words: Iterable[DecodedWord]) -> str:
    return "".join(" " * word.spaced + word.written for word in words).lstrip()


class Transcriber:
    """What `Whisper.load` gives. No call changes it, so threads may share one."""

    def __init__(self, folder: Path, threads: int) -> None:
        self._config = json.loads((folder / "config.json").read_text())
        self.encoder = WhisperEncoder(folder, threads)
        self._decoder = WhisperDecoder(folder, threads)
        self._vocabulary = Vocabulary(folder / "tokenizer.json")

    def encode(self, samples: np.ndarray, states: np.ndarray | None = None) -> Encoded:
        """At most `LONGEST` seconds at 16 kHz. With the ``states`` that a front end gave, the encoder is not run again."""
        samples = np.asarray(samples, np.float32)
        if samples.ndim != 1 or frames_of(samples) > round(LONGEST / _FRAME):
            raise InputError(
                f"a segment is one channel of at most {LONGEST:g} s, not samples of shape {samples.shape}"
            )
        if not np.isfinite(samples).all():
            raise InputError("a segment holds samples that are not numbers")
        if states is None:  # rounded like a front end's, so that a store starts from the same words
            states = self.encoder(with_tail(samples), [self.encoder.depth])[0].astype(np.float16)
        return Encoded(samples, self._decoder.cross_attention(widened(states), frames_of(samples)))

    @cached_property
    def unheard(self) -> Encoded:
        """A second of faint noise. The `costs` of texts after it are those of the decoder's own language model."""
        return self.encode(np.random.default_rng(0).normal(0, 0.01, RATE))

    def language_of(self, encoded: Encoded) -> dict[str, float]:
        """The probability of each language, the likeliest first."""
        prompts = self._config["prompts"]
        if len(prompts) == 1:
            return dict.fromkeys(prompts, 1.0)
        starts, tokens, *_ = zip(*prompts.values(), strict=True)
        logits, _ = TokenTree(self._decoder, encoded.cross).grow([starts[:1]])
        shares = softmax(logits[0, list(tokens)].astype(np.float64)).tolist()
        return dict(sorted(zip(prompts, shares, strict=True), key=lambda pair: -pair[1]))

    def language_beside(self, encoded: Encoded, expected: str, odds: float = 1.0) -> str:
        """The likeliest language, with ``odds`` for the ``expected`` one. An accent misleads the model's first
        token, so where that one has any chance, the two are compared by how well they explain the whole segment.
        """
        shares = self.language_of(encoded)
        first, chance = next(iter(shares)), odds * shares.get(expected, 0.0)
        if chance >= shares[first] or chance < _SLIM:
            return expected if chance >= shares[first] else first
        own, other = (
            self._search(encoded.cross, self._options(code), 1, BEAM)[0][0].cost for code in (expected, first)
        )
        return expected if own - math.log(chance) < other - math.log(shares[first]) else first

    def decode(self, encoded: Encoded, language: str, *, width: int = WIDTH) -> list[DecodedWord]:
        """The segment's words."""
        return _spread(self._checked(encoded, self._options(language), width, BEAM, 1)[0], encoded)

    def guess(self, encoded: Encoded, language: str) -> str:
        """A greedy search with no checks, which a language that the model does not know would fail again and again."""
        (best, *_), _ = self._search(encoded.cross, self._options(language), 1, BEAM)
        return text_of(self._words(best, encoded.samples)[0])

    def alternatives(
        self, encoded: Encoded, language: str, margin: float = BEAM, *, width: int = WIDTH
    ) -> list[list[DecodedWord]]:
        """What `decode` gives, then the rest of the width. A wider ``beam`` leaves more in it, and takes longer."""
        found = self._checked(encoded, self._options(language), width, margin, width)
        return [_spread(words, encoded) for words in found]

    def costs(self, encoded: Encoded, language: str, texts: Sequence[tuple[str, bool]]) -> np.ndarray:
        """The negative log probability of each text as it is written, and whether it ends there; infinite if it is too long."""
        options = self._options(language)
        sequences = [self._vocabulary.tokens(text) + (options.end,) * ends for text, ends in texts]
        fitting = [tokens for tokens in dict.fromkeys(sequences) if len(tokens) <= self._room(options)]
        found = forced(TokenTree(self._decoder, encoded.cross), options, fitting)
        costs = {tokens: hypothesis.cost for tokens, hypothesis in zip(fitting, found, strict=True)}
        return np.array([costs.get(tokens, np.inf) for tokens in sequences])

    def rarity(self, word: str) -> float:
        """Tokens are numbered in the order of their frequency, so Zipf's law gives a rough cost of any word."""
        return sum(math.log(_ZIPF * max(token - _BYTES, 2)) for token in self._vocabulary.tokens(word))

    def align(self, encoded: Encoded, language: str, words: Sequence[str]) -> list[DecodedWord]:
        """The time and probability of each of the given words."""
        options, (tokens, places) = self._options(language), self._vocabulary.given(words)
        if len(tokens) > self._room(options):
            raise InputError(
                f"{len(words)} words take {len(tokens)} tokens, and a segment holds {self._room(options)}"
            )
        (hypothesis,) = forced(TokenTree(self._decoder, encoded.cross), options, [(*tokens, options.end)])
        return _spread(
            _timed(places, hypothesis, token_starts(hypothesis.attention), encoded.samples), encoded
        )

    def _checked(
        self, encoded: Encoded, options: DecodingOptions, width: int, beam: float, count: int
    ) -> list[list[DecodedWord]]:
        """Search; if that fails its checks, search as Whisper was trained; if that does too, cut the segment."""
        if width < 1:
            raise InputError(f"the width must be 1 or more, not {width}")
        samples = encoded.samples
        if not samples.any():
            return [[]]
        found, silent = self._search(encoded.cross, options, width, beam)
        if silent:
            return [[]]
        words, sound = self._words(found[0], samples)
        if not sound:
            found, _ = self._search(self._padded(samples), options, max(width, WIDTH), 2 * beam)
            words, sound = self._words(found[0], samples)
        if sound:
            others = (self._words(other, samples) for other in found[1:count])
            return [words, *(other for other, sound in others if sound)]
        if (seconds := len(samples) / RATE) < _SHORTEST_CUT:
            return [_without_crowds(words)]
        words = []
        for first, piece in cut_at_pauses([samples], longest=0.75 * seconds, aim=seconds / 2):
            if speech_spans(piece):
                own, shift = self._checked(self.encode(piece), options, width, beam, 1)[0], first / RATE
                words += [replace(word, start=word.start + shift, end=word.end + shift) for word in own]
        return [words]

    def _search(
        self, cross: CrossAttentionCache, options: DecodingOptions, width: int, beam: float
    ) -> tuple[list[TokenHypothesis], bool]:
        """The hypotheses, and whether the model takes the segment for one without speech."""
        longest = min(self._room(options), _TOKENS_AT_LEAST + int(_TOKENS_A_SECOND * cross.frames * _FRAME))
        tree = TokenTree(self._decoder, cross)
        found, opening = beam_search(tree, options, width=width, beam=beam, longest=longest)
        return found, softmax(opening)[self._config["no_speech"]] > _NO_SPEECH and found[
            0
        ].mean_cost > _UNSURE

    def _words(self, hypothesis: TokenHypothesis, samples: np.ndarray) -> tuple[list[DecodedWord], bool]:
        """Its words but for a loop at the end, and whether they account for the speech, no more and no less."""
        starts, tokens = token_starts(hypothesis.attention), hypothesis.tokens
        words = _timed(
            self._vocabulary.words(tokens[: len(tokens) - loop_length(tokens)]), hypothesis, starts, samples
        )
        whole = hypothesis.ended and len(_without_crowds(words)) == len(words)
        return words, whole and not _echoes(hypothesis) and not _skips_speech(starts, samples)

    def _padded(self, samples: np.ndarray) -> CrossAttentionCache:
        """From a whole window, as Whisper was trained."""
        (states,) = self.encoder(np.pad(samples, (0, _WINDOW - len(samples))), [self.encoder.depth])
        return self._decoder.cross_attention(states, frames_of(samples))

    def _options(self, language: str) -> DecodingOptions:
        config = self._config
        if language not in config["prompts"]:
            raise InputError(unknown("language", language, config["prompts"]))
        prompt = tuple(config["prompts"][language])
        return DecodingOptions(prompt, config["end"], config["suppressed"], config["suppressed_first"])

    def _room(self, options: DecodingOptions) -> int:
        return len(self._decoder.positions) - len(options.prompt)


def _timed(
    words: Sequence[TokenWord], hypothesis: TokenHypothesis, starts: np.ndarray, samples: np.ndarray
) -> list[DecodedWord]:
    levels, timed = frame_levels(samples), []
    for written, tokens, spaced in words:
        start, stop = without_pauses(int(starts[tokens.start]), int(starts[tokens.stop]), levels)
        probability = math.exp(-sum(hypothesis.costs[tokens.start : tokens.stop]))
        timed.append(DecodedWord(written, start * HOP / RATE, stop * HOP / RATE, probability, spaced))
    return timed


def _spread(words: Sequence[DecodedWord], encoded: Encoded) -> list[DecodedWord]:
    """Warping can leave a word no time. Each gets a frame at least, if the segment has so many."""
    edges = np.round(np.ravel([(word.start, word.end) for word in words]) / _FRAME)
    least = (np.arange(len(edges)) + 1) // 2
    slack = np.minimum(np.maximum.accumulate(edges - least), encoded.cross.frames - len(words))
    spans = (np.maximum(slack + least, 0) * HOP / RATE).reshape(-1, 2).tolist()
    return [replace(word, start=start, end=end) for word, (start, end) in zip(words, spans, strict=True)]


def _skips_speech(starts: np.ndarray, samples: np.ndarray) -> bool:
    """Whether one token, or the end, has to stand for a whole passage."""
    if np.diff(starts).max() * _FRAME < _SKIPPED:
        return False
    levels, speech = frame_levels(samples), np.zeros(starts[-1], bool)
    for start, stop in speech_spans(samples):
        speech[start // HOP : stop // HOP] = True
    floor, peak = np.percentile(levels, [10, 95])
    speech &= levels > min(floor + _ABOVE_FLOOR, (floor + peak) / 2)  # the spans hold short pauses too
    return bool(np.diff(np.append(0, speech.cumsum())[starts]).max() * _FRAME >= _SKIPPED)


def _echoes(hypothesis: TokenHypothesis) -> bool:
    """Whether a phrase is written twice running while the attention stays on one saying of it."""
    tokens = np.array(hypothesis.tokens)
    peaks = np.array([heads.sum(axis=0).argmax() for heads in hypothesis.attention[: len(tokens)]])
    for period in range(_ECHO, len(tokens) // 2 + 1):
        again = np.convolve(tokens[period:] == tokens[:-period], np.ones(period, int), "valid") == period
        for first in np.flatnonzero(again):
            once, twice = peaks[first : first + 2 * period].reshape(2, -1)
            if np.median(twice - once) < period:  # no token is said in less than a frame
                return True
    return False


def _without_crowds(words: Sequence[DecodedWord]) -> list[DecodedWord]:
    """Invented and repeated words have no frames of their own, so warping piles them up."""
    crowded = np.zeros(len(words), bool)
    for first in range(len(words) - _CROWD + 1):
        crowded[first : first + _CROWD] |= words[first + _CROWD - 1].end - words[first].start < _CROWDED
    return [word for word, piled in zip(words, crowded, strict=True) if not piled]
