"""Choose the engine of a new store by its language, and by what the pretrained model makes of its speech."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from soundalike.audio.read import RATE, stream_audio
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.cluster.process import cores
from soundalike.corpus.utterance import Utterance
from soundalike.engine import LONGEST, Options, Speech, detect_speech
from soundalike.errors import InputError
from soundalike.jobs.steps.progress import log
from soundalike.languages.codes import language_code, language_name
from soundalike.languages.stretches import stretches_of
from soundalike.text.orthography import Orthography
from soundalike.transducer import LANGUAGES
from soundalike.transducer.model import Parakeet
from soundalike.whisper.language import DEFAULT_DETECTOR, LanguageDetector
from soundalike.whisper.model import Whisper

_SAMPLE_SECONDS, _MOST_FILES = 40, 20
_FEWEST_WORDS = 20  # by which a text can be judged
_KNOWN_WORDS = (
    0.4  # the share of the model's words that the transcripts must have, for it to know the language
)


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
    detector = LanguageDetector(Whisper.pinned(DEFAULT_DETECTOR), LANGUAGES, only_known=insist)
    heard = [detector.listen(speech, cores()) for _, speech in sample]
    stretches = stretches_of(detector.tally(), heard, [(n, "") for n in range(len(sample))])
    ((code, _),) = Counter(one.guess.language for own in stretches for one in own).most_common(1)
    if insist or (code in LANGUAGES and _knows(code, sample, orthography)):
        log.info("The speech is %s (--language corrects this)", language_name(code))
        return code
    return None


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


def _knows(language: str, sample: Sequence[tuple[Utterance, Speech]], orthography: Orthography) -> bool:
    """A detector takes a language that it has never heard for one that it has."""
    from soundalike.transducer.engine import TransducerEngine

    options = Options(language, foreign_cost=0, orthography=orthography, threads=cores())
    found = TransducerEngine(Parakeet.named()).recognise([speech for _, speech in sample], options)
    texts = [set(orthography.words(utterance.text or "")) for utterance, _ in sample]
    known = [word.word in text for text, one in zip(texts, found, strict=True) for word in one.words]
    return len(known) < _FEWEST_WORDS or sum(known) > _KNOWN_WORDS * len(known)
