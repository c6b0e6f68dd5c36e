"""Read a corpus of any shape. Its audio need not exist, and is opened only to tell word folders from others."""

import os
import posixpath
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus import elan, sphinx, webdataset
from soundalike.corpus.folder_tables import TABLE_NAME, any_table, conventional_table, hugging_face_tables
from soundalike.corpus.ids import FileIds
from soundalike.corpus.kaldi import read_kaldi
from soundalike.corpus.lhotse import manifest_kind, read_lhotse
from soundalike.corpus.librispeech import TRANSCRIPT_SUFFIX, read_librispeech
from soundalike.corpus.records import read_records
from soundalike.corpus.sidecars import (
    SIDECAR_SUFFIXES,
    pair_sidecars,
    read_sidecars,
    with_linked,
    words_by_audio,
)
from soundalike.corpus.stm import STM_NAME, read_stm
from soundalike.corpus.table import read_tables
from soundalike.corpus.tiers import TierChoice
from soundalike.corpus.utterance import Utterance
from soundalike.corpus.word_folders import read_word_folders
from soundalike.errors import InputError
from soundalike.files.listing import list_folder, list_tree
from soundalike.files.locations import absolute, is_file, is_folder, join, name_of, parent, stem_of, suffix_of
from soundalike.files.text import COMPRESSION_SUFFIXES, read_lines
from soundalike.spool import Spool, spooled

_SHAPES = (
    "a table with an audio column (TSV, CSV, JSONL, Parquet, xlsx), a Kaldi folder (wav.scp), an STM file, "
    "a SphinxTrain folder (etc/*.fileids), a LibriSpeech tree (*.trans.txt), "
    "audio with .txt, .lab, .TextGrid, .eaf or .srt files beside it, and one folder of audio per word"
)
_LAYOUT_NAMES = (
    "wav.scp",
    "metadata.csv",
    "metadata.jsonl",
    "metadata.parquet",
    "validated.tsv",
    "train.tsv",
)
_NAMED = 20  # skipped files in a message
_BESIDE = "the text files beside the audio"
_Source = tuple[str, Sequence[Utterance]]  # what to call it, and what it gives
_CORPUS_SUFFIXES = {
    ".scp",
    ".fileids",
    ".transcription",
    ".xls",
    ".stm",
    webdataset.SUFFIX,
    *SIDECAR_SUFFIXES,
    *COMPRESSION_SUFFIXES,
}


@dataclass(frozen=True, slots=True)
class CorpusResources:
    """The locations of a corpus's own lexicon and ARPA language model, where it has them."""

    lexicon: str | None = None
    language_model: str | None = None


def read_corpus(
    location: str | os.PathLike[str], warn: Callable[[str], None], tiers: TierChoice | None = None
) -> Sequence[Utterance]:
    """The utterances of a corpus, in a fixed order, repeated ids included.

    ``warn`` hears of each entry that is left out. Raises `InputError` if the corpus is empty, ambiguous
    or of no known shape.
    """
    location, tiers = absolute(location), tiers or TierChoice()
    if is_folder(location):
        utterances = _read_laid_out(location, warn)
        if utterances is None:
            utterances = _read_loose(location, warn, tiers)
    elif is_file(location):
        utterances = _read_annotated(location, warn, tiers) or _read_file(location, warn)
    else:
        raise InputError(f"{location}: no such file or folder")
    return _not_empty(location, utterances)


def read_inputs(
    locations: Iterable[str | os.PathLike[str]], warn: Callable[[str], None], tiers: Sequence[str] = ()
) -> Sequence[Utterance]:
    """What to transcribe, from audio files, folders of audio and corpora.

    An audio file that is missing is returned like any other, so that it fails alone when it is read.
    """
    utterances, choice = Spool[Utterance](), TierChoice(tiers, blanks=True)
    for location in map(absolute, locations):
        if is_folder(location) and not tiers:
            utterances.extend(_read_input_folder(location, warn))
        elif not is_folder(location) and _is_audio(location):
            utterances.append(Utterance("", location))
        else:
            utterances.extend(read_corpus(location, warn, choice))
    choice.check()
    ids = FileIds(utterance.audio for utterance in utterances if not utterance.id)
    return spooled(one if one.id else replace(one, id=ids[one.audio]) for one in utterances)


def corpus_resources(location: str | os.PathLike[str]) -> CorpusResources:
    """The lexicon and language model that come with a corpus. Only a SphinxTrain folder has them."""
    part = sphinx.find_part(absolute(location))
    if part is None:
        return CorpusResources()
    return CorpusResources(sphinx.find_lexicon(part), sphinx.find_language_model(part))


def _read_annotated(location: str, warn: Callable[[str], None], tiers: TierChoice) -> Sequence[Utterance]:
    """A recording with the text beside it, whichever of the two is named; nothing for any other file."""
    folder, name = parent(location), name_of(location)
    if suffix_of(name) not in (*AUDIO_SUFFIXES, *SIDECAR_SUFFIXES) or name.endswith(TRANSCRIPT_SUFFIX):
        return []
    files = sorted({name, *list_folder(folder)})
    found = pair_sidecars(files)
    if suffix_of(name) in AUDIO_SUFFIXES:
        linked = with_linked(folder, found, files, lambda _: None)
        pairs = {name: linked.get(name) or found[name]}
    else:
        found = with_linked(folder, found, [name], _raise)
        pairs = {audio: [name] for audio in found if name in found[audio]}
    return read_sidecars(folder, pairs, warn, tiers) if any(pairs.values()) else []


def _raise(error: InputError) -> None:
    raise error


def _read_file(location: str, warn: Callable[[str], None]) -> Sequence[Utterance]:
    folder, name = parent(location), name_of(location)
    if name == "wav.scp" or (name in ("text", "segments") and is_file(join(folder, "wav.scp"))):
        return read_kaldi(folder, warn)
    if part := sphinx.find_part(location):
        return sphinx.read_sphinx(part, warn)
    if suffix_of(name) == webdataset.SUFFIX:
        return spooled(webdataset.read_webdataset(location))
    if STM_NAME.fullmatch(name):
        return read_stm([location], warn)
    if name.endswith(TRANSCRIPT_SUFFIX):
        others = [other for other in list_folder(folder) if not other.endswith(TRANSCRIPT_SUFFIX)]
        return read_librispeech(folder, [name, *others])
    if (is_audio := suffix_of(name) in AUDIO_SUFFIXES) or suffix_of(name) in SIDECAR_SUFFIXES:
        if is_audio and is_file(stm := join(folder, f"{stem_of(name)}.stm")):
            return read_stm([stm], warn)
        if is_audio:
            raise InputError(
                f"{location}: audio with no text; write what is said in {stem_of(name)}.txt beside it"
            )
        if suffix_of(name) != ".txt":  # which may be a table
            raise InputError(f"{location}: no audio file of the same name is beside it")
    records = read_records(location)
    if manifest_kind(records):
        return read_lhotse(location, records, warn)
    return read_tables([(location, records)], warn)


def _read_laid_out(folder: str, warn: Callable[[str], None]) -> Sequence[Utterance] | None:
    """A folder that says what it is by the names at its top; None for any other."""
    names = list_folder(folder)
    if any(name.startswith("part-") for name in names[:3]):
        from soundalike.corpus import parts

        if parts.read_job(folder):
            return spooled(parts.row_utterances(folder))
    if (shards := [name for name in names if suffix_of(name) == webdataset.SUFFIX]) and not any(
        suffix_of(n) in AUDIO_SUFFIXES for n in names
    ):
        return spooled(one for name in shards for one in webdataset.read_webdataset(join(folder, name)))
    if "wav.scp" in names:
        return read_kaldi(folder, warn)
    if part := sphinx.find_part(folder):
        return sphinx.read_sphinx(part, warn)
    if table := conventional_table(folder, names):
        return _read_file(table, warn)
    return None


def _read_loose(folder: str, warn: Callable[[str], None], tiers: TierChoice) -> Sequence[Utterance]:
    files, unread = list_tree(folder), list[InputError]()
    pairs = with_linked(folder, pair_sidecars(files), files, unread.append)
    with_text = sum(map(bool, pairs.values()))
    if with_text <= len(pairs) / 2 and (listed := _read_listed(folder, files, warn, with_stm=not with_text)):
        if with_text:
            with suppress(InputError):
                _compare(listed, (_BESIDE, read_sidecars(folder, pairs, lambda _: None, tiers)), warn)
        return listed[1]
    if _is_librispeech(files):
        return read_librispeech(folder, files)
    if inner := _inner_corpora(files):
        raise InputError(
            f"{folder}: holds corpora and is not one itself; name one of {', '.join(inner[:20])}"
        )
    for error in unread:
        warn(f"{error}; it is left out")
    if with_text:
        utterances = read_sidecars(folder, pairs, warn, tiers)
        with suppress(InputError):
            if listed := _read_listed(folder, files, lambda _: None, with_stm=True):
                _compare((_BESIDE, utterances), listed, warn)
        return utterances
    if utterances := read_word_folders(folder, files, warn):
        if tables := [file for file in files if TABLE_NAME.fullmatch(file)]:
            warn(f"{folder}: took the folders' names as the text, and not {tables[0]}; to use that, name it")
        return utterances
    if unread:
        raise unread[0]
    found = f"{len(pairs)} audio files but no text for them" if pairs else "no corpus"
    for table in filter(TABLE_NAME.fullmatch, [file for file in files if "/" not in file]):
        try:
            _read_file(join(folder, table), lambda _: None)
        except InputError as error:
            found += f" ({error})"
            break
    raise InputError(f"{folder}: found {found}. Looked for {_SHAPES}")


def _read_listed(
    folder: str, files: Sequence[str], warn: Callable[[str], None], *, with_stm: bool
) -> _Source | None:
    """The utterances that a folder's tables or STM files list, if it has any."""
    top = [file for file in files if "/" not in file]
    shards = [file for file in top if suffix_of(file) == ".parquet"]
    if not (tables := hugging_face_tables(folder, shards)) and (table := any_table(folder, top)):
        return table, _read_file(table, warn)
    if _is_librispeech(files) or _inner_corpora(files):
        return None
    if tables := tables or hugging_face_tables(folder, files):
        return tables[0], read_tables(((table, read_records(table)) for table in tables), warn)
    if with_stm and (stms := [join(folder, file) for file in files if STM_NAME.fullmatch(name_of(file))]):
        return stms[0], read_stm(stms, warn)
    return None


def _compare(used: _Source, unused: _Source, warn: Callable[[str], None]) -> None:
    ours, theirs = words_by_audio(used[1]), words_by_audio(unused[1])
    if differing := [audio for audio, words in ours.items() if theirs.get(audio) and theirs[audio] != words]:
        warn(
            f"used {used[0]} and not {unused[0]}, which differ on {len(differing)} recordings: "
            f"{', '.join(differing[:10])}"
        )


def _read_input_folder(folder: str, warn: Callable[[str], None]) -> Sequence[Utterance]:
    """Loose audio is taken whole: subtitles or a table beside it may be an earlier run's output."""
    if (utterances := _read_laid_out(folder, warn)) is not None:
        return _not_empty(folder, utterances)
    files = list_tree(folder)
    audio = [file for file in files if suffix_of(file) in AUDIO_SUFFIXES]
    if audio and not _is_librispeech(files):
        if skipped := [
            file for file in files if not (suffix_of(file) in AUDIO_SUFFIXES or is_text_file(file))
        ]:
            more = f" and {len(skipped) - _NAMED} more" if len(skipped) > _NAMED else ""
            warn(
                f"{folder}: skipped {', '.join(skipped[:_NAMED])}{more}, as not audio by name; give such a file itself to try it"
            )
        return [Utterance("", join(folder, file)) for file in audio]
    listed = any(TABLE_NAME.fullmatch(file) or suffix_of(file) == elan.SUFFIX for file in files)
    if not audio and not listed and not _inner_corpora(files):
        raise InputError(f"{folder}: holds no audio files (such as .wav, .flac, .mp3 or .m4a) and no corpus")
    return read_corpus(folder, warn, TierChoice(blanks=True))


def is_loose_audio(folder: str, files: Sequence[str]) -> bool:
    """Whether a folder is nothing but audio or WebDataset shards, by some of its files."""
    has_audio = any(suffix_of(file) in (*AUDIO_SUFFIXES, webdataset.SUFFIX) for file in files)
    laid_out = any(is_file(join(folder, name)) for name in _LAYOUT_NAMES) or is_folder(join(folder, "etc"))
    return has_audio and not (
        laid_out or _is_librispeech(files) or conventional_table(folder, [f for f in files if "/" not in f])
    )


def is_text_file(file: str) -> bool:
    """Whether it is of a kind that holds a corpus or a transcript."""
    return suffix_of(file) in (*_CORPUS_SUFFIXES, ".ctm", ".trn", ".html") or bool(
        TABLE_NAME.fullmatch(name_of(file))
    )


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


def _not_empty(location: str, utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    if not utterances:
        raise InputError(f"{location}: the corpus is empty: it lists no usable utterance")
    return utterances
