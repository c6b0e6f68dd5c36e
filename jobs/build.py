"""Build a store from transcribed recordings."""

from dataclasses import dataclass

from soundalike.cluster.connect import connect
from soundalike.corpus.read import corpus_resources
from soundalike.errors import InputError
from soundalike.features import checkpoints
from soundalike.features.front_end import FrontEnd, front_end_named, front_end_to_dict
from soundalike.features.wav2vec2 import Wav2Vec2
from soundalike.files.locations import absolute
from soundalike.jobs import intake, words
from soundalike.jobs.info import StoreInfo, describe
from soundalike.jobs.intake import Location, Locations
from soundalike.jobs.survey import is_small
from soundalike.jobs.training import train_store
from soundalike.language.lexicon import Lexicon, read_lexicon
from soundalike.language.text import is_english
from soundalike.storage.commits import creating, refuse_existing
from soundalike.storage.files import describe_file, write_file, write_part
from soundalike.storage.manifest import Manifest
from soundalike.storage.store import ENCODER, Store


@dataclass(frozen=True)
class Change:
    """What a job that writes a store did: the store as it now is, and the cause for each utterance left out."""

    store: StoreInfo
    left_out: dict[str, str]


def build(
    corpora: Locations,
    *,
    store: Location,
    front_end: str = "wav2vec2",
    lexicon: Location | None = None,
    lm: Location | None = None,
    lm_text: Locations = (),
    shards: int | None = None,
    index: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Change:
    """Build a recogniser in a new folder. Called again after an interruption, it goes on from where it was.

    Args:
        corpora: Transcribed recordings, in any shape that docs/corpora.md lists.
        store: A new or empty folder, or an fsspec URL.
        front_end: ``wav2vec2``, ``mfcc``, ``fbank``, or a wav2vec2-family model's name or folder.
        lexicon: Pronunciations. Without it: CMUdict for English, and letters for other languages.
        lm: An ARPA language model.
        lm_text: Raw text to train one on. With neither, the corpus's own text is used.
        shards: How many; by default one for every two hours.
        index: A FAISS ``index_factory`` string; by default it is chosen by size.
        channel: The one to use, counted from 0; by default all are mixed.
        workers: How many cores to use; by default all.
        address: A Ray cluster's; ``local`` forces a local Ray, and ``none`` runs in this process.

    Raises:
        SoundalikeError: Nothing was built; the message names the cause.
    """
    refuse_existing(store)
    if shards is not None and shards < 1:
        raise InputError(f"a store needs at least 1 shard, not {shards}")
    corpora = intake.listed(corpora)
    utterances = intake.read_transcribed(corpora, channel)
    given, arpa, texts = _word_sources(corpora, lexicon, lm, intake.listed(lm_text))
    language_key = ("background", bool(arpa), words.describe_sources([arpa] if arpa else texts))
    english = is_english(utterance.text or "" for utterance in utterances)
    chosen = front_end_named(front_end)

    with creating(store) as writer, connect(address, workers, lambda: is_small(utterances)) as runner:
        draft = _draft(writer.location, chosen, given, english).changed(
            fitted={"arpa": bool(arpa), "given_index": index}
        )
        recordings, unusable = intake.take_in(runner, utterances, english)
        intake.require_some(recordings, unusable)
        intake.leave_out(unusable)
        background = words.start_background(runner, writer, language_key, arpa, texts, english)
        draft, rejected = train_store(runner, writer, draft, recordings, shards, background)
        intake.leave_out(rejected)
        return Change(describe(writer.publish(draft)), dict(unusable + rejected))


def _word_sources(
    corpora: list[str], lexicon: Location | None, lm: Location | None, texts: list[str]
) -> tuple[Lexicon | None, str | None, list[str]]:
    """What the user gave, or else what a lone corpus brings with it."""
    if lm and texts:
        raise InputError("give a language model or text to train one on, not both")
    if len(corpora) == 1:
        own = corpus_resources(corpora[0])
        lexicon, lm = lexicon or own.lexicon, lm or (None if texts else own.language_model)
    return read_lexicon(absolute(lexicon)) if lexicon else None, absolute(lm) if lm else None, texts


def _draft(location: str, front_end: FrontEnd, given: Lexicon | None, english: bool) -> Store:
    """An encoder from a folder is copied in, so that the store needs no path outside itself."""
    settings = front_end_to_dict(front_end)
    parts = {"given_lexicon": write_part(location, given.to_bytes())} if given else {}
    if isinstance(front_end, Wav2Vec2) and checkpoints.is_folder(front_end.model):
        settings["model"] = ENCODER
        for name in checkpoints.FILES:
            if (data := checkpoints.read_file(front_end.model, front_end.revision, name)) is not None:
                path = f"{ENCODER}/{name}"
                write_file(location, path, data)
                parts[path] = describe_file(path, data)
    return Store(location, Manifest(settings, english, "", parts))
