"""A SphinxTrain folder: ``etc/NAME_PART.fileids`` and ``.transcription``, with the audio under ``wav/``."""

import posixpath
import re
from collections import Counter
from collections.abc import Callable
from itertools import islice

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.ids import FileIds
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.listing import list_folder, list_tree
from soundalike.files.locations import is_file, is_folder, join, name_of, parent, stem_of, suffix_of
from soundalike.files.text import read_lines

_PART_SUFFIXES = (".fileids", ".transcription")
_LABEL = re.compile(r"\(([^()]*)\)$")
_MARKUP = re.compile(r"</?s>|(?<=\S)\(\d+\)(?!\S)")  # sentence marks, and the "(2)" of a second pronunciation


def find_part(location: str) -> str | None:
    """The ``.fileids`` file that a location means, if it is a SphinxTrain folder or a file of one part."""
    if suffix_of(location) in _PART_SUFFIXES:
        return join(parent(location), f"{stem_of(location)}.fileids")
    etc = location if name_of(location) == "etc" else join(location, "etc")
    names = [name for name in list_folder(etc) if name.endswith(".fileids")] if is_folder(etc) else []
    if not names:
        return None
    chosen = [name for name in names if name.endswith("_train.fileids")] or names
    if len(chosen) > 1:
        raise InputError(f"{etc}: has several parts; name one of {', '.join(chosen)}")
    return join(etc, chosen[0])


def read_sphinx(fileids: str, warn: Callable[[str], None]) -> list[Utterance]:
    """The utterances of one part, in its order. A file's folder is its speaker."""
    entries = [line.strip().replace("\\", "/").strip("/") for line in read_lines(fileids) if line.strip()]
    wav = join(parent(parent(fileids)), "wav")
    files = [file for file in list_tree(wav) if suffix_of(file) in AUDIO_SUFFIXES] if is_folder(wav) else []
    by_entry = {posixpath.splitext(file)[0]: file for file in reversed(files)} | {
        file: file for file in files
    }
    usual_suffix = Counter(map(suffix_of, files)).most_common(1)[0][0] if files else ".wav"
    audio = [join(wav, by_entry.get(entry, entry + usual_suffix)) for entry in entries]
    ids = FileIds(audio)
    transcription = fileids.removesuffix(".fileids") + ".transcription"
    texts = _read_texts(transcription, entries, warn) if is_file(transcription) else [""] * len(entries)

    utterances = []
    for entry, location, text in zip(entries, audio, texts, strict=True):
        speaker = name_of(posixpath.dirname(entry)) or None
        # AN4 gives gender as the first letter of a speaker's code.
        gender = (
            speaker[0] if speaker and re.match(r"an4\w*_clstk/[fm]", entry) and speaker[0] in "fm" else None
        )
        utterances.append(Utterance(ids[location], location, text or None, speaker, gender))
    return utterances


def find_lexicon(fileids: str) -> str | None:
    return _own(fileids, [name for name in list_folder(parent(fileids)) if name.endswith((".dic", ".dict"))])


def find_language_model(fileids: str) -> str | None:
    etc = parent(fileids)
    names = [name for name in list_folder(etc) if re.search(r"\.(lm|arpa)(\.gz)?$", name)]
    return _own(fileids, [name for name in names if _is_arpa(join(etc, name))])


def _own(fileids: str, names: list[str]) -> str | None:
    """Among files beside a part, the one named after its database, else the first."""
    database = stem_of(fileids).rpartition("_")[0]
    names = sorted(names, key=lambda name: name.partition(".")[0] != database)
    return join(parent(fileids), names[0]) if names else None


def _is_arpa(location: str) -> bool:
    try:
        return any(line.strip() == "\\data\\" for line in islice(read_lines(location), 200))
    except InputError:
        return False  # Sphinx's binary models go by the same suffix


def _read_texts(location: str, entries: list[str], warn: Callable[[str], None]) -> list[str]:
    """The text of each entry: by position where the files agree, else by the label that ends each line."""
    labels, texts = [], []
    for line in filter(None, map(str.strip, read_lines(location))):
        label = _LABEL.search(line)
        labels.append(label[1].strip() if label else "")
        texts.append(" ".join(_MARKUP.sub(" ", line[: label.start()] if label else line).split()))
    if len(labels) == len(entries) and all(
        not label or name_of(label).lower() == name_of(entry).lower()
        for label, entry in zip(labels, entries, strict=True)
    ):
        return texts
    by_label: dict[str, str] = {}
    for name, text in zip(labels, texts, strict=True):
        if not name or by_label.setdefault(name, text) != text:
            raise InputError(
                f"{location}: its lines do not follow the .fileids file, and the line {text[:60]!r} "
                "does not end with an (id) of its own"
            )
    if orphans := sorted(by_label.keys() - {*entries, *map(name_of, entries)}):
        warn(f"{location}: left out {len(orphans)} ids with no audio: {', '.join(orphans[:10])}")
    return [by_label.get(entry, by_label.get(name_of(entry), "")) for entry in entries]
