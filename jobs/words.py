"""Make a store's lexicon and language model, on a worker."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from soundalike.cluster.runner import Runner
from soundalike.files import locations
from soundalike.language.lexicon import Lexicon
from soundalike.language.model import LanguageModel
from soundalike.storage.commits import Writer
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.store import Store
from soundalike.training import vocabulary
from soundalike.training.vocabulary import Sentences

Files = Mapping[str, File]


class Words(NamedTuple):
    parts: Files
    held_out_parts: Files  # the same, as if the tuning utterances had never been seen
    own_share: float
    count: int


class LanguageSource(NamedTuple):
    """What the user gave for a language model, if anything."""

    arpa: str | None
    texts: list[str]
    english: bool
    files: list[tuple[str, int, str]]  # name, size and version, so that a changed file is noticed

    @classmethod
    def of(cls, arpa: str | None, texts: list[str], english: bool) -> "LanguageSource":
        files = []
        for source in [arpa] if arpa else texts:
            system, path = locations.filesystem(source)
            with locations.naming_failures(source):
                system.info(path)
                for name, about in sorted(system.find(path, detail=True).items()):
                    files.append((name, about["size"], str(about.get("ETag") or about.get("mtime"))))
        return cls(arpa, texts, english, files)


def start_background(runner: Runner, writer: Writer, source: LanguageSource) -> Callable[[], File | None]:
    """Start on the user's language model or text; gives a function that waits for the part."""
    if recalled := writer.recall(source):
        return lambda: recalled[1][0]
    handle = runner.submit(_write_background, writer.location, source)
    if source.arpa:  # a fault in it should not show only after the long work
        runner.get(handle)

    def wait() -> File | None:
        if file := runner.get(handle):
            writer.record(source, None, [file])
        return file

    return wait


def _write_background(location: str, source: LanguageSource) -> File | None:
    model = vocabulary.background_model(source.arpa, source.texts, source.english)
    return model and write_part(location, arrays_bytes(model.to_arrays()))


def given_lexicon(store: Store) -> Lexicon | None:
    return Lexicon.from_bytes(bytes(store.data("given_lexicon"))) if store.has("given_lexicon") else None


def language_part(store: Store, name: str) -> LanguageModel | None:
    return LanguageModel.from_arrays(store.arrays(name)) if store.has(name) else None


def write_words(store: Store, units: Sequence[str], seen: Sentences, held_out: Sentences) -> Words:
    """A user's own ARPA model is taken as it is; one trained from text is mixed with the corpus's."""
    background = language_part(store, "background")
    mixed = background is not None and not store.manifest.fitted["arpa"]
    share = vocabulary.own_share(background, seen, held_out) if background and mixed else 0.0
    language = vocabulary.language_model(background, [*seen, *held_out], share)
    lexicon = vocabulary.speakable(language.words[1:], given_lexicon(store), store.manifest.english, units)
    parts = {"lexicon": write_part(store.location, lexicon.to_bytes()), "language": _written(store, language)}
    twin = {"language": _written(store, vocabulary.language_model(background, seen, share))}
    return Words(parts | {"fitted_language": parts["language"]}, twin, share, len(lexicon.pronunciations))


def _written(store: Store, language: LanguageModel) -> File:
    return write_part(store.location, arrays_bytes(language.to_arrays()))
