"""What a job recognises with: a store under one of its methods, or a pretrained model alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from soundalike.errors import InputError, unknown
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.on_demand import open_for
from soundalike.jobs.steps.resolve import MethodRequest, resolve
from soundalike.pretrained.whisper_model import LONGEST, Whisper
from soundalike.recognition.config import Config
from soundalike.recognition.methods import BEST
from soundalike.recognition.pipeline import LONGEST_SEGMENT
from soundalike.recognition.pretrained import PretrainedModel
from soundalike.storage.store import Store


class Wanted(NamedTuple):
    store: Location | None
    model: Location | None
    language: str | None
    request: MethodRequest = MethodRequest(BEST)


class Chosen(NamedTuple):
    source: Store | PretrainedModel
    config: Config = Config()  # a pretrained model has no settings

    @property
    def store(self) -> Store | None:
        return self.source if isinstance(self.source, Store) else None

    @property
    def longest(self) -> float:
        """Seconds that it takes at once."""
        return LONGEST_SEGMENT if self.store else LONGEST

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
    if wanted.model is not None or wanted.language is not None:
        raise InputError("a store has its own model and language: give either the store, or those")
    with open_for(wanted.store, wanted.request, workers, address) as store:
        yield Chosen(store, resolve(store, wanted.request))


def _pretrained(wanted: Wanted) -> PretrainedModel:
    method, changes, grammar = wanted.request
    if method != BEST or changes or grammar is not None:
        raise InputError("methods, settings and grammars need a store: give --store")
    whisper = Whisper.named("whisper" if wanted.model is None else str(wanted.model))
    # A region, as in en-GB or pt_BR, makes no difference to the model.
    language = wanted.language and wanted.language.lower().replace("_", "-").partition("-")[0]
    if language is not None and language not in whisper.languages:
        raise InputError(unknown("language", language, whisper.languages))
    whisper.fetch()
    return PretrainedModel(whisper, language)
