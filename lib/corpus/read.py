"""Read a corpus of any shape. No audio is opened, and none needs to exist."""

import os
import posixpath
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus import sphinx
from soundalike.corpus.folder_tables import TABLE_NAME, any_table, conventional_table
from soundalike.corpus.ids import ids_of_files
from soundalike.corpus.kaldi import read_kaldi
from soundalike.corpus.lhotse import manifest_kind, read_lhotse
from soundalike.corpus.librispeech import TRANSCRIPT_SUFFIX, read_librispeech
from soundalike.corpus.records import read_records
from soundalike.corpus.sidecars import SIDECAR_SUFFIXES, pair_sidecars, read_sidecars
from soundalike.corpus.table import read_table
from soundalike.corpus.utterance import Utterance
from soundalike.corpus.word_folders import read_word_folders
from soundalike.errors import InputError
from soundalike.files.listing import list_folder, list_tree
from soundalike.files.locations import absolute, is_file, is_folder, join, name_of, parent, stem_of, suffix_of
from soundalike.files.text import COMPRESSION_SUFFIXES, read_lines

_SHAPES = (
    "a table with an audio column (TSV, CSV, JSONL, Parquet, xlsx), a Kaldi folder (wav.scp), "
    "a SphinxTrain folder (etc/*.fileids), a LibriSpeech tree (*.trans.txt), "
    "audio with .txt, .lab, .TextGrid or .srt files beside it, and one folder of audio per word"
)
_CORPUS_SUFFIXES = {".scp", ".fileids", ".transcription", ".xls", *SIDECAR_SUFFIXES, *COMPRESSION_SUFFIXES}


@dataclass(frozen=True, slots=True)
class CorpusResources:
    """The locations of a corpus's own lexicon and ARPA language model, where it has them."""

    lexicon: str | None = None
    language_model: str | None = None


def read_corpus(location: str | os.PathLike[str], warn: Callable[[str], None]) -> list[Utterance]:
    """The utterances of a corpus, in a fixed order, repeated ids included.

    ``warn`` hears of each entry that is left out. Raises `InputError` if the corpus is empty, ambiguous
    or of no known shape.
    """
    location = absolute(location)
    if is_folder(location):
        utterances = _read_laid_out(location, warn)
        if utterances is None:
            utterances = _read_loose(location, warn)
    elif is_file(location):
        utterances = _read_file(location, warn)
    else:
        raise InputError(f"{location}: no such file or folder")
    return _not_empty(location, utterances)


def read_inputs(locations: Iterable[str | os.PathLike[str]], warn: Callable[[str], None]) -> list[Utterance]:
    """What to transcribe, from audio files, folders of audio and corpora.

    An audio file that is missing is returned like any other, so that it fails alone when it is read.
    """
    utterances: list[Utterance] = []
    for location in map(absolute, locations):
        if is_folder(location):
            utterances += _read_input_folder(location, warn)
        elif _is_audio(location):
            utterances.append(Utterance("", location))
        else:
            utterances += read_corpus(location, warn)
    ids = ids_of_files(utterance.audio for utterance in utterances if not utterance.id)
    return [
        utterance if utterance.id else replace(utterance, id=ids[utterance.audio]) for utterance in utterances
    ]


def corpus_resources(location: str | os.PathLike[str]) -> CorpusResources:
    """The lexicon and language model that come with a corpus. Only a SphinxTrain folder has them."""
    part = sphinx.find_part(absolute(location))
    if part is None:
        return CorpusResources()
    return CorpusResources(sphinx.find_lexicon(part), sphinx.find_language_model(part))


def _read_file(location: str, warn: Callable[[str], None]) -> list[Utterance]:
    folder, name = parent(location), name_of(location)
    if name == "wav.scp" or (name in ("text", "segments") and is_file(join(folder, "wav.scp"))):
        return read_kaldi(folder, warn)
    if part := sphinx.find_part(location):
        return sphinx.read_sphinx(part, warn)
    if name.endswith(TRANSCRIPT_SUFFIX):
        others = [other for other in list_folder(folder) if not other.endswith(TRANSCRIPT_SUFFIX)]
        return read_librispeech(folder, [name, *others])
    if suffix_of(name) in AUDIO_SUFFIXES or suffix_of(name) in SIDECAR_SUFFIXES:
        is_audio = suffix_of(name) in AUDIO_SUFFIXES
        partners = SIDECAR_SUFFIXES if is_audio else AUDIO_SUFFIXES
        beside = [other for other in list_folder(folder) if suffix_of(other) in partners]
        if pairs := {audio: text for audio, text in pair_sidecars([name, *beside]).items() if text}:
            return read_sidecars(folder, dict(pairs), warn)
        if is_audio:
            raise InputError(
                f"{location}: audio with no text; write what is said in {stem_of(name)}.txt beside it"
            )
        if suffix_of(name) != ".txt":  # which may be a table
            raise InputError(f"{location}: no audio file of the same name is beside it")
    records = read_records(location)
    return (read_lhotse if manifest_kind(records) else read_table)(location, records, warn)


def _read_laid_out(folder: str, warn: Callable[[str], None]) -> list[Utterance] | None:
    """A folder that says what it is by the names at its top; None for any other."""
    names = list_folder(folder)
    if "wav.scp" in names:
        return read_kaldi(folder, warn)
    if part := sphinx.find_part(folder):
        return sphinx.read_sphinx(part, warn)
    if table := conventional_table(folder, names):
        return _read_file(table, warn)
    return None


def _read_loose(folder: str, warn: Callable[[str], None]) -> list[Utterance]:
    files = list_tree(folder)
    pairs = pair_sidecars(files)
    with_text = sum(text is not None for text in pairs.values())
    if with_text <= len(pairs) / 2 and (
        table := any_table(folder, [file for file in files if "/" not in file])
    ):
        return _read_file(table, warn)
    if _is_librispeech(files):
        return read_librispeech(folder, files)
    if inner := _inner_corpora(files):
        raise InputError(
            f"{folder}: holds corpora and is not one itself; name one of {', '.join(inner[:20])}"
        )
    if with_text:
        return read_sidecars(folder, pairs, warn)
    if utterances := read_word_folders(folder, list(pairs), warn):
        if tables := [file for file in files if TABLE_NAME.fullmatch(file)]:
            warn(f"{folder}: took the folders' names as the text, and not {tables[0]}; to use that, name it")
        return utterances
    found = f"{len(pairs)} audio files but no text for them" if pairs else "no corpus"
    raise InputError(f"{folder}: found {found}. Looked for {_SHAPES}")


def _read_input_folder(folder: str, warn: Callable[[str], None]) -> list[Utterance]:
    """Loose audio is taken whole: subtitles or a table beside it may be an earlier run's output."""
    if (utterances := _read_laid_out(folder, warn)) is not None:
        return _not_empty(folder, utterances)
    files = list_tree(folder)
    audio = [file for file in files if suffix_of(file) in AUDIO_SUFFIXES]
    if audio and not _is_librispeech(files):
        return [Utterance("", join(folder, file)) for file in audio]
    if not audio and not any(TABLE_NAME.fullmatch(file) for file in files) and not _inner_corpora(files):
        raise InputError(f"{folder}: holds no audio files (such as .wav, .flac, .mp3 or .m4a) and no corpus")
    return read_corpus(folder, warn)


def _is_librispeech(files: Sequence[str]) -> bool:
    return any(file.endswith(TRANSCRIPT_SUFFIX) for file in files)


def _inner_corpora(files: Sequence[str]) -> list[str]:
    kaldi = [posixpath.dirname(file) for file in files if name_of(file) == "wav.scp"]
    return kaldi + [file for file in files if file.endswith(".fileids")]


def _is_audio(location: str) -> bool:
    """A binary file of no known suffix is tried as audio, where failing costs only that file."""
    suffix = suffix_of(location)
    if suffix in AUDIO_SUFFIXES:
        return True
    if suffix in _CORPUS_SUFFIXES or TABLE_NAME.fullmatch(name_of(location)) or not is_file(location):
        return False
    try:
        next(read_lines(location), None)
    except InputError:
        return True
    return False


def _not_empty(location: str, utterances: list[Utterance]) -> list[Utterance]:
    if not utterances:
        raise InputError(f"{location}: the corpus is empty: it lists no usable utterance")
    return utterances
