"""A LibriSpeech tree, or any folder of one: each chapter has a ``.trans.txt`` file beside its audio."""

import posixpath
from collections.abc import Sequence

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.audio_paths import with_parents
from soundalike.corpus.fields import parse_gender
from soundalike.corpus.keyed_lines import read_keyed_lines
from soundalike.corpus.utterance import Utterance
from soundalike.files.locations import is_file, join, name_of, suffix_of
from soundalike.files.text import read_lines

TRANSCRIPT_SUFFIX = ".trans.txt"
_SPEAKERS = "SPEAKERS.TXT"


def read_librispeech(folder: str, files: Sequence[str]) -> list[Utterance]:
    """The utterances of the transcripts among ``files``, which are relative to ``folder``, sorted by id."""
    audio = {
        posixpath.splitext(file)[0]: file for file in reversed(files) if suffix_of(file) in AUDIO_SUFFIXES
    }
    genders = _read_genders(folder, files)
    utterances = []
    for file in files:
        if file.endswith(TRANSCRIPT_SUFFIX):
            for key, text, _ in read_keyed_lines(join(folder, file)):
                stem = posixpath.join(posixpath.dirname(file), name_of(key))
                speaker = key.partition("-")[0]
                location = join(folder, audio.get(stem, f"{stem}.flac"))
                utterances.append(Utterance(key, location, text or None, speaker, genders.get(speaker)))
    return sorted(utterances, key=lambda utterance: utterance.id)


def _read_genders(folder: str, files: Sequence[str]) -> dict[str, str | None]:
    inside = [join(folder, file) for file in files if posixpath.basename(file) == _SPEAKERS]
    above = [join(other, _SPEAKERS) for other in with_parents(folder, 3)[1:]]
    genders = {}
    for location in inside or [location for location in above if is_file(location)][:1]:
        for line in read_lines(location):
            fields = line.split("|")
            if len(fields) > 1 and not line.startswith(";"):
                genders[fields[0].strip()] = parse_gender(fields[1])
    return genders
