"""Make a store's lexicon and language model, on a worker."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from soundalike.cluster.runner import Runner
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.language.model import LanguageModel
from soundalike.hmm.language.pronounce import Pronunciations
from soundalike.hmm.model import TAUGHT_LEXICON
from soundalike.hmm.training import vocabulary
from soundalike.hmm.training.vocabulary import Sentences
from soundalike.storage.commits import Writer
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.shards import read_utterances
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon
from soundalike.text.normalisation import read_sentences
from soundalike.text.orthography import Orthography

WHOLE_WORD = "word"  # the one unit of a store of isolated words


class LanguageSource(NamedTuple):
    """What the user gave for a language model, if anything."""

    arpa: str | None
    texts: list[str]
    orthography: Orthography
    files: list[tuple[str, int, str]]  # name, size and version, so that a changed file is noticed

    @classmethod
    def of(cls, arpa: str | None, texts: list[str], orthography: Orthography) -> "LanguageSource":
        files = []
        for source in [arpa] if arpa else texts:
            system, path = locations.filesystem(source)
            with locations.naming_failures(source):
                system.info(path)
                for name, about in sorted(system.find(path, detail=True).items()):
                    files.append((name, about["size"], str(about.get("ETag") or about.get("mtime"))))
        if texts and next(read_sentences(texts, orthography), None) is None:
            raise InputError(f"{', '.join(texts)}: no words to train a language model on")
        return cls(arpa, texts, orthography, files)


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
    model = vocabulary.background_model(source.arpa, source.texts, source.orthography)
    return write_part(location, arrays_bytes(model.to_arrays())) if model else None


def given_lexicon(store: Store) -> Lexicon | None:
    return Lexicon.from_bytes(bytes(store.data("given_lexicon"))) if store.has("given_lexicon") else None


def lexicon_part(store: Store, name: str) -> Mapping[str, Pronunciations]:
    return Lexicon.from_bytes(bytes(store.data(name))).pronunciations if store.has(name) else {}


def with_taught_pronunciations(store: Store, lexicon: Lexicon, words: Collection[str]) -> Lexicon:
    """Pronunciations that the user taught for any of these words come first."""
    taught, known = lexicon_part(store, TAUGHT_LEXICON), lexicon.pronunciations
    both = (
        {word: tuple(dict.fromkeys(taught[word] + known.get(word, ()))) for word in taught.keys() & words}
        if taught
        else {}
    )
    return Lexicon({**known, **both}) if both else lexicon


def language_part(store: Store, name: str) -> LanguageModel | None:
    return LanguageModel.from_arrays(store.arrays(name)) if store.has(name) else None


def with_words(store: Store, units: Sequence[str], apart: Collection[str]) -> Store:
    """A user's own ARPA model is taken as it is; one trained from text is mixed with the corpus's."""
    seen, held_out = _sides(store, apart)
    background, texts = language_part(store, "background"), [*seen, *held_out]
    share = vocabulary.own_share(background, seen, held_out) if background and not store.given.arpa else 0.0
    language = vocabulary.language_model(background, texts, share)
    lexicon = vocabulary.speakable(language.words[1:], given_lexicon(store), store.orthography, units)
    store = store.with_fitted(own_share=share, tokens=sum(map(len, texts)))
    store = _with_vocabulary(store, language, with_taught_pronunciations(store, lexicon, language.words))
    return store.changed(parts={"fitted_language": store.manifest.parts["language"]})


def unseen_share(store: Store) -> float:
    return vocabulary.unseen_share(_texts(store, added=False))


def held_out_language(store: Store, apart: Collection[str]) -> bytes:
    return language_bytes(store, _sides(store, apart)[0], store.fitted.own_share)


def _sides(store: Store, apart: Collection[str]) -> tuple[Sentences, Sentences]:
    """The fitted texts that are not set apart, and those that are."""
    sides: tuple[list[tuple[str, ...]], ...] = [], []
    for shard in store.fitted_shards:
        table = read_utterances(store.location, shard)
        for name, words in zip(table["id"].to_pylist(), table["words"].to_pylist(), strict=True):
            sides[name in apart].append(tuple(words))
    return sides[0], sides[1]


def language_bytes(store: Store, texts: Sentences, share: float) -> bytes:
    language = vocabulary.language_model(language_part(store, "background"), texts, share)
    return arrays_bytes(language.to_arrays())


def pronounced(store: Store, words: Collection[str], own: Lexicon | None = None) -> Lexicon:
    """The store's ``own`` pronunciations where it has them, and new ones, as `build` would find, for the rest."""
    if store.isolated:
        return Lexicon(dict.fromkeys(words, ((WHOLE_WORD,),)))
    known = (own or Lexicon.from_bytes(bytes(store.data("lexicon")))).pronunciations
    found = {word: known[word] for word in words if word in known}
    if new := [word for word in words if word not in known]:
        units = States.from_arrays(store.arrays("states")).units
        found |= vocabulary.speakable(new, given_lexicon(store), store.orthography, units).pronunciations
    return with_taught_pronunciations(store, Lexicon(found), words)


def speech_units(store: Store) -> Sequence[str]:
    """Its units, but for silence."""
    return States.from_arrays(store.arrays("states")).units[1:]


def taught_phrases(store: Store) -> list[tuple[str, ...]]:
    lines = bytes(store.data("taught")).decode().split("\n") if store.has("taught") else []
    return [tuple(line.split(" ")) for line in lines]


def with_fitted_words(store: Store) -> Store:
    """Make the fitted language model again, from those of its utterances that are left."""
    if store.is_archive:
        return store
    texts = _texts(store, added=False)
    if not (texts or store.has("background")):
        return store.changed(parts={"fitted_language": None})
    language = write_part(store.location, language_bytes(store, texts, store.fitted.own_share))
    return store.changed(parts={"fitted_language": language}).with_fitted(tokens=sum(map(len, texts)))


def with_added_words(store: Store) -> Store:
    """Mix the added and taught text into the fitted language model, which itself stays as it is.

    So the work does not grow with the corpus, and forgetting what was added gives back the same model.
    """
    if store.is_archive:
        return store
    texts, fitted = [*_texts(store, added=True), *taught_phrases(store)], store.fitted
    share = fitted.own_share if store.has("background") else 1.0
    language = vocabulary.with_additions(language_part(store, "fitted_language"), texts, fitted.tokens, share)
    return _with_vocabulary(store, language, pronounced(store, language.words[1:]))


def _texts(store: Store, *, added: bool) -> list[list[str]]:
    shards = [shard for shard in store.manifest.shards if shard.added == added]
    return [text for shard in shards for text in read_utterances(store.location, shard)["words"].to_pylist()]


def _with_vocabulary(store: Store, language: LanguageModel, lexicon: Lexicon) -> Store:
    parts = {"language": arrays_bytes(language.to_arrays()), "lexicon": lexicon.to_bytes()}
    return store.holding(parts).written().with_fitted(words=len(lexicon.pronunciations))
