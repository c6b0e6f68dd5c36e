"""From what the user asked for to the engine that does it. An engine that is not used is not imported."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

from soundalike import transducer
from soundalike.engine import LONGEST, Engine, Options
from soundalike.errors import InputError
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.workers import loaded
from soundalike.languages.codes import language_code
from soundalike.models import checkpoints
from soundalike.retrieval.exemplars import Shards
from soundalike.storage.erased import drop_erased
from soundalike.storage.manifest import Kind
from soundalike.storage.store import Store, open_store, read_store, resolve
from soundalike.text.lexicon import ARPABET
from soundalike.text.word_list import Phrase, WordList, read_word_list, seems_phones
from soundalike.transducer.model import MODEL_TYPE, Parakeet
from soundalike.whisper.language import DEFAULT_DETECTOR, LanguageDetector
from soundalike.whisper.model import OTHER_LANGUAGES_MODEL, Whisper

BEST = "best"
_STORE_BELIEF = 20.0  # recordings' worth of belief that a job is in its store's language


class MethodRequest(NamedTuple):
    method: str = BEST
    changes: Mapping[str, object] | None = None
    grammar: Location | None = None


_USUAL = MethodRequest()


class Choice(NamedTuple):
    """A job's arguments that decide the words."""

    store: Location | None = None
    model: Location | None = None
    language: str | None = None
    request: MethodRequest = MethodRequest()
    words: WordList | None = None  # to favour

    @property
    def writes_as_people_do(self) -> bool:
        """Whether plain text has capitals and punctuation unasked, as a pretrained model's has."""
        return self.store is None or read_store(resolve(self.store)).kind is Kind.TRANSDUCER

    @property
    def frames_key(self) -> str | None:
        """As that of its `Setup`, for the default model."""
        return Parakeet.named().key if self.model is None and self.writes_as_people_do else None

    @property
    def files(self) -> list[Location | None]:
        """Those that it reads."""
        return [
            self.store,
            self.request.grammar,
            self.words if isinstance(self.words, str | PathLike) else None,
        ]


class Setup(NamedTuple):
    """A `Choice` that has been checked and looked up."""

    store: Store | None
    model: Parakeet | Whisper | None  # none for an HMM's store
    options: Options
    fallback: Whisper | None = None  # for the languages that the model lacks
    detector: LanguageDetector | None = None

    @property
    def longest(self) -> float:
        """Seconds in a segment."""
        if self.model or not self.store:
            return LONGEST
        from soundalike.hmm.engine import longest_segment

        return longest_segment(self.store)

    @property
    def identity(self) -> object:
        """Equal for those that give equal words, whatever has been trained for other methods meanwhile."""
        config = self.options.settings
        parts = () if self.model else (*config.denoising.parts, *(spec.part for spec in config.specs))
        return self.store and self.store.contents(*parts), repr(self[1:])

    @property
    def frames_key(self) -> str | None:
        """What kept frames must have been made by, if this recogniser can start from them."""
        return self.model.key if isinstance(self.model, Parakeet) else None

    def with_call(self, language: str | None, words: WordList | None) -> "Setup":
        """With a call's language, and its words to favour."""
        setup = self
        if language is not None:
            code = language_code(language)
            if not (self.fallback and code in transducer.LANGUAGES):
                code = language_code(language, self._languages())
            setup = setup._replace(options=replace(setup.options, language=code))
        if words is not None and self.model:
            listed = favoured(read_word_list(words))
            setup = setup._replace(options=replace(setup.options, words=self.options.words + listed))
        elif words is not None and self.store:
            from soundalike.jobs.steps.taught import favouring, read_for

            if self.options.settings.first_pass.grammar:
                raise InputError("a grammar says what can be said: give either that, or words to favour")
            setup = setup._replace(store=favouring(self.store, read_for(self.store, words)))
        return setup

    def engine(self, shards: Shards | None = None, *, shared: bool = True) -> Engine:
        """A ``shared`` engine loads its store once in each worker. Any other holds the store itself."""
        if isinstance(self.model, Whisper):
            return whisper_engine(self.model)
        if self.model:
            from soundalike.transducer.engine import TransducerEngine
            from soundalike.transducer.evidence import StoreModel

            return TransducerEngine(
                self.model, _loader(StoreModel, self.store, shared) if self.store else None, shards
            )
        from soundalike.hmm.alignment_score import TRAINED_SECONDS
        from soundalike.hmm.engine import HmmEngine
        from soundalike.hmm.model import Model
        from soundalike.hmm.scorers.acoustic_model import LoadedShards

        store = self.store
        assert store
        trained = sum(shard.seconds for shard in store.fitted_shards) >= TRAINED_SECONDS
        served = LoadedShards.of(shards, store.fitted.states, store.counts) if shards else None
        return HmmEngine(
            _loader(Model, store, shared),
            served,
            trained or self.options.settings.combination.decoder == "off",
        )

    def _languages(self) -> tuple[str, ...] | None:
        """Those that may be asked for; None is any."""
        if self.fallback and self.detector:  # the small model has the same, and costs less to look at
            return self.detector.whisper.languages
        if isinstance(self.model, Whisper):
            return self.model.languages
        if self.model:
            return transducer.LANGUAGES if self.model == Parakeet.named() else None
        from soundalike.hmm.features.front_ends import front_end_of
        from soundalike.hmm.features.whisper import WhisperFrontEnd

        if not isinstance(front_end := front_end_of(self.store), WhisperFrontEnd):
            raise InputError("this store has no pretrained decoder, so it has its own language")
        return front_end.whisper.languages


@contextmanager
def choosing(choice: Choice, workers: int | None = None, address: str | None = "none") -> Iterator[Setup]:
    """A store stays as it is until the block ends. What its method lacks is trained first, on these workers."""
    if choice.store is None:
        yield _pretrained(choice.model, choice.request).with_call(choice.language, choice.words)
        return
    if choice.model is not None:
        raise InputError("a store has its own model: give either the store, or the model")
    with open_store(choice.store) as store:
        drop_erased(store)
        if store.kind is not Kind.TRANSDUCER:
            from soundalike.jobs.steps.on_demand import trained_for

            store = trained_for(store, [choice.request], workers, address)
        yield store_setup(store, choice.request).with_call(choice.language, choice.words)


def store_setup(store: Store, request: MethodRequest = _USUAL) -> Setup:
    """Of a store that has all that the method needs."""
    if store.kind is not Kind.TRANSDUCER:
        from soundalike.jobs.steps.resolve import resolve as config_for

        return Setup(store, None, Options(settings=config_for(store, request), orthography=store.orthography))
    from soundalike.transducer.methods import METHODS, settings_for

    if request.grammar is not None:
        store.check_hmm("a grammar")
    if request.method not in METHODS:
        from soundalike.hmm.methods import CONTINUOUS

        if request.method in CONTINUOUS:
            store.check_hmm(f"the method {request.method}")
    front_end, settings = store.manifest.front_end, settings_for(request.method, request.changes or {})
    expected = {front_end["language"]: _STORE_BELIEF}
    detector = LanguageDetector(Whisper.pinned(DEFAULT_DETECTOR), transducer.LANGUAGES, expected=expected)
    model = Parakeet(front_end["model"], front_end["revision"])
    return Setup(store, model, Options(settings=settings), Whisper.pinned(OTHER_LANGUAGES_MODEL), detector)


def favoured(listed: list[Phrase]) -> tuple[tuple[str, str], ...]:
    """As `Options` has them. A pretrained model cannot use phones, but it can use words that sound alike."""
    return tuple(
        (heard, one.written)
        for one in listed
        for heard in (one.written, *(way for way in one.pronunciations if not seems_phones(way, ARPABET)))
    )


def whisper_engine(whisper: Whisper) -> Engine:
    from soundalike.whisper.engine import WhisperEngine

    return WhisperEngine(whisper)


def _pretrained(model: Location | None, request: MethodRequest) -> Setup:
    if request.method != BEST or request.grammar is not None:
        raise InputError("methods and grammars need a store: give --store")
    name = transducer.DEFAULT_MODEL if model in (None, "parakeet") else str(model)
    # A model in a folder is for machines that may have no hub, so it gets no detector from there.
    small = None if checkpoints.is_folder(name) else Whisper.pinned(DEFAULT_DETECTOR)
    if name == transducer.DEFAULT_MODEL or (name != "whisper" and checkpoints.model_type(name) == MODEL_TYPE):
        from soundalike.transducer.methods import settings_for

        options = Options(settings=settings_for(BEST, request.changes or {}))
        fallback = Whisper.pinned(OTHER_LANGUAGES_MODEL) if model is None else None
        return Setup(
            None,
            Parakeet.named(name),
            options,
            fallback,
            LanguageDetector(small, transducer.LANGUAGES) if small else None,
        )
    if request.changes:
        raise InputError("Whisper alone has no settings, so these need a store: give --store")
    whisper = Whisper.named(name)
    own = whisper.language or (whisper.languages[0] if len(whisper.languages) == 1 else None)
    return Setup(
        None, whisper, Options(own), None, LanguageDetector(small or whisper, whisper.languages, True)
    )


def _loader(kind: Any, store: Store, shared: bool) -> Any:
    if shared:
        return partial(loaded, kind, store.changed(shards=()), store.identity)
    own = kind(store)
    return lambda: own
