"""What a job recognises with: a store under one of its methods, or a pretrained model alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

from soundalike.errors import InputError, unknown
from soundalike.hmm.config import Config
from soundalike.hmm.engine import longest_segment
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.whisper import WhisperFrontEnd
from soundalike.hmm.methods import BEST
from soundalike.hmm.model import taught_text
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.on_demand import open_for
from soundalike.jobs.steps.resolve import MethodRequest, resolve
from soundalike.jobs.steps.taught import favouring, phrases_of, read_for
from soundalike.storage.store import Store
from soundalike.text.orthography import Orthography
from soundalike.text.word_list import WordList, read_word_list
from soundalike.whisper.engine import PretrainedModel
from soundalike.whisper.model import LONGEST, Whisper


class Wanted(NamedTuple):
    store: Location | None
    model: Location | None
    language: str | None
    request: MethodRequest = MethodRequest(BEST)
    words: WordList | None = None  # to favour

    @property
    def list_file(self) -> Location | None:
        return self.words if isinstance(self.words, str | PathLike) else None


class Chosen(NamedTuple):
    source: Store | PretrainedModel
    config: Config = Config()  # a pretrained model has no settings

    @property
    def store(self) -> Store | None:
        return self.source if isinstance(self.source, Store) else None

    @property
    def longest(self) -> float:
        """Seconds that it takes at once."""
        return longest_segment(front_end_of(self.store)) if self.store else LONGEST

    @property
    def identity(self) -> object:
        """Equal for those that give equal words, whatever has been trained for other methods meanwhile."""
        if not (store := self.store):
            return repr(self.source)
        own = (*self.config.denoising.parts, *(spec.part for spec in self.config.specs))
        return store.contents(*own), repr(self.config)


@contextmanager
def choosing(wanted: Wanted, workers: int | None, address: str | None) -> Iterator[Chosen]:
    """With all that it needs downloaded and trained."""
    if wanted.store is None:
        yield Chosen(_pretrained(wanted))
        return
    if wanted.model is not None:
        raise InputError("a store has its own model: give either the store, or the model")
    if wanted.words is not None and wanted.request.grammar is not None:
        raise InputError("a grammar says what can be said: give either that, or words to favour")
    with open_for(wanted.store, wanted.request, workers, address) as store:
        config = resolve(store, wanted.request)
        store = store if wanted.words is None else favouring(store, read_for(store, wanted.words))
        combination = replace(config.combination, favoured=phrases_of(taught_text(store), store.orthography))
        if wanted.language is not None:
            if not isinstance(front_end := front_end_of(store), WhisperFrontEnd):
                raise InputError("this store has no pretrained decoder, so it has its own language")
            combination = replace(combination, given_language=_code(front_end.whisper, wanted.language))
        yield Chosen(store, replace(config, combination=combination))


def _pretrained(wanted: Wanted) -> PretrainedModel:
    method, changes, grammar = wanted.request
    if method != BEST or changes or grammar is not None:
        raise InputError("methods, settings and grammars need a store: give --store")
    listed = [] if wanted.words is None else [one.written for one in read_word_list(wanted.words)]
    whisper = Whisper.named("whisper" if wanted.model is None else str(wanted.model))
    language = None if wanted.language is None else _code(whisper, wanted.language)
    whisper.fetch()
    return PretrainedModel(whisper, language, phrases_of(listed, Orthography(language in (None, "en"))))


def _code(whisper: Whisper, language: str) -> str:
    """A region, as in en-GB or pt_BR, makes no difference to the model."""
    code = language.lower().replace("_", "-").partition("-")[0]
    if code not in whisper.languages:
        raise InputError(unknown("language", code, whisper.languages))
    return code
