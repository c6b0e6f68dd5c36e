"""Make a store's lexicon and language model, on a worker."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from soundalike.acoustics.states import States
from soundalike.cluster.runner import Runner
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.language.lexicon import Lexicon
from soundalike.language.model import LanguageModel
from soundalike.language.text import read_sentences
from soundalike.storage.commits import Writer
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.shards import read_utterances
from soundalike.storage.store import Store
from soundalike.training import vocabulary
from soundalike.training.vocabulary import Sentences

Files = Mapping[str, File]
WHOLE_WORD = "word"  # the one unit of a store of isolated words


class Words(NamedTuple):
    parts: Files
    held_out_parts: Files  # the same, as if the tuning utterances had never been seen
    own_share: float
    size: int  # of the vocabulary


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
        if texts and next(read_sentences(texts, english=english), None) is None:
            raise InputError(f"{', '.join(texts)}: no words to train a language model on")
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
    return write_part(location, arrays_bytes(model.to_arrays())) if model else None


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
    twin = {"language": write_language(store, seen, share)}
    return Words(parts | {"fitted_language": parts["language"]}, twin, share, len(lexicon.pronunciations))


def write_language(store: Store, texts: Sentences, share: float) -> File:
    return _written(store, vocabulary.language_model(language_part(store, "background"), texts, share))


def pronounced(store: Store, words: Collection[str]) -> Lexicon:
    """The store's own pronunciations where it has them, and new ones, as `build` would find, for the rest."""
    if store.isolated:
        return Lexicon(dict.fromkeys(words, ((WHOLE_WORD,),)))
    own = Lexicon.from_bytes(bytes(store.data("lexicon"))).pronunciations
    units = States.from_arrays(store.arrays("states")).units
    new = [word for word in words if word not in own]
    found = (
        vocabulary.speakable(new, given_lexicon(store), store.manifest.english, units).pronunciations
        if new
        else {}
    )
    return Lexicon({**{word: own[word] for word in words if word in own}, **found})


def taught_phrases(store: Store) -> list[tuple[str, ...]]:
    lines = bytes(store.data("taught")).decode().split("\n") if store.has("taught") else []
    return [tuple(line.split(" ")) for line in lines]


def with_taught_phrases(store: Store, phrases: Sentences) -> Store:
    return store.changed(
        parts={"taught": write_part(store.location, "\n".join(map(" ".join, phrases)).encode())}
    )


def with_fitted_words(store: Store) -> Store:
    """Make the fitted language model again, from those of its utterances that are left."""
    texts = _texts(store, added=False)
    if not (texts or store.has("background")):
        return store.changed(parts={"fitted_language": None})
    language = write_language(store, texts, store.manifest.fitted["own_share"])
    return store.changed(parts={"fitted_language": language}, fitted={"tokens": sum(map(len, texts))})


def with_added_words(store: Store) -> Store:
    """Mix the added and taught text into the fitted language model, which itself stays as it is.

    So the work does not grow with the corpus, and forgetting what was added gives back the same model.
    """
    texts, fitted = [*_texts(store, added=True), *taught_phrases(store)], store.manifest.fitted
    share = fitted["own_share"] if store.has("background") else 1.0
    language = vocabulary.with_additions(
        language_part(store, "fitted_language"), texts, fitted["tokens"], share
    )
    lexicon = pronounced(store, language.words[1:])
    parts = {"language": _written(store, language), "lexicon": write_part(store.location, lexicon.to_bytes())}
    return store.changed(parts=parts, fitted={"words": len(lexicon.pronunciations)})


def _texts(store: Store, *, added: bool) -> list[list[str]]:
    shards = [shard for shard in store.manifest.shards if shard.added == added]
    return [text for shard in shards for text in read_utterances(store.location, shard)["words"].to_pylist()]


def _written(store: Store, language: LanguageModel) -> File:
    return write_part(store.location, arrays_bytes(language.to_arrays()))
