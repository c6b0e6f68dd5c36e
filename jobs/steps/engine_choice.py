"""Choose the engine of a new store by its language, and by what the pretrained model makes of its speech."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from soundalike.audio.read import RATE, stream_audio
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.cluster.process import cores
from soundalike.corpus.utterance import Utterance
from soundalike.engine import LONGEST, Engine, Options, Speech, detect_speech
from soundalike.errors import InputError
from soundalike.jobs.steps.progress import log
from soundalike.languages.codes import language_code, language_name
from soundalike.languages.stretches import stretches_of
from soundalike.storage.store import Store
from soundalike.text.orthography import Orthography
from soundalike.transducer import LANGUAGES
from soundalike.transducer.model import Parakeet
from soundalike.whisper.language import DEFAULT_DETECTOR, LanguageDetector
from soundalike.whisper.model import DEFAULT_MODEL, OTHER_LANGUAGES_MODEL, Whisper

_SAMPLE_SECONDS, _MOST_FILES = 40, 20
_FEWEST_WORDS = 20  # by which a text can be judged
_KNOWN_WORDS = 0.4  # of the model's words, that the transcripts must have for it to know the language
_NARROW_SECONDS, _NARROW_WORDS = 15 * 60, 300


def transducer_language(
    utterances: Sequence[Utterance], orthography: Orthography, language: str | None, insist: bool
) -> str | None:
    """The corpus's language, if Parakeet knows it. To ``insist`` gives the nearest that it knows."""
    if language is not None:
        code = language_code(language, LANGUAGES if insist else None)
        return code if code in LANGUAGES else None
    if (
        orthography.english
        and sum(len((one.text or "").split()) for one in islice(utterances, _FEWEST_WORDS)) >= _FEWEST_WORDS
    ):
        return "en"
    if not (sample := _sample(utterances)):
        return (
            "en" if insist or orthography.english else None
        )  # the build will name what is wrong with the audio
    code = _detected(sample, only_known=insist)
    if not insist:
        from soundalike.transducer.engine import TransducerEngine

        if code not in LANGUAGES or not _knows(TransducerEngine(Parakeet.named()), code, sample, orthography):
            return None
    log.info("The speech is %s (--language corrects this)", language_name(code))
    return code


def whisper_for(utterances: Sequence[Utterance], orthography: Orthography, language: str | None) -> str:
    """The one that recognises this language with no store, so that a store starts no worse.

    For a language that it does not know, only an encoder is needed, and a smaller one is far quicker.
    """
    from soundalike.whisper.engine import WhisperEngine

    whisper = Whisper.pinned(OTHER_LANGUAGES_MODEL)
    if sample := _sample(utterances):
        code = language_code(language) if language else _detected(sample, only_known=False)
        if code in whisper.languages and _knows(WhisperEngine(whisper), code, sample, orthography):
            return OTHER_LANGUAGES_MODEL
    return DEFAULT_MODEL


def is_narrow(store: Store) -> bool:
    """Whether it holds so few words, so often, that an HMM may recognise them better than a transducer."""
    fitted = store.fitted
    return (
        store.seconds >= _NARROW_SECONDS
        and fitted.words <= _NARROW_WORDS
        and fitted.tuning.get("best", 0) > 0
    )


def _detected(sample: Sequence[tuple[Utterance, Speech]], only_known: bool) -> str:
    detector = LanguageDetector(Whisper.pinned(DEFAULT_DETECTOR), LANGUAGES, only_known)
    heard = [detector.listen(speech, cores()) for _, speech in sample]
    stretches = stretches_of(detector.tally(), heard, [(n, "") for n in range(len(sample))])
    return Counter(one.guess.language for own in stretches for one in own).most_common(1)[0][0]


def _sample(utterances: Sequence[Utterance]) -> list[tuple[Utterance, Speech]]:
    """The first speech of recordings from all over the corpus."""
    sample, seconds = [], 0.0
    for place in range(0, len(utterances), -(-len(utterances) // _MOST_FILES)):
        with suppress(InputError):
            pieces = cut_at_pauses(stream_audio(utterances[place], lambda _: None), longest=LONGEST)
            speech = next((one for _, samples in pieces if (one := detect_speech(samples, 0.0)).spans), None)
            if speech and seconds < _SAMPLE_SECONDS:
                sample.append((utterances[place], speech))
                seconds += len(speech.samples) / RATE
        if seconds >= _SAMPLE_SECONDS:
            break
    return sample


def _knows(
    engine: Engine, language: str, sample: Sequence[tuple[Utterance, Speech]], orthography: Orthography
) -> bool:
    """A detector takes a language that it has never heard for one that it has."""
    options = Options(language, foreign_cost=0, orthography=orthography, threads=cores())
    found = engine.recognise([speech for _, speech in sample], options)
    texts = [set(orthography.words(utterance.text or "")) for utterance, _ in sample]
    known = [word.word in text for text, one in zip(texts, found, strict=True) for word in one.words]
    return len(known) < _FEWEST_WORDS or sum(known) > _KNOWN_WORDS * len(known)
