"""Audio files with their text beside them, in a file of the same stem."""

import posixpath
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.fields import span_problem
from soundalike.corpus.ids import id_of_span, ids_of_files
from soundalike.corpus.subtitles import read_subtitles
from soundalike.corpus.textgrid import read_textgrid
from soundalike.corpus.utterance import Utterance
from soundalike.corpus.word_folders import PLAIN_FOLDERS
from soundalike.errors import InputError
from soundalike.files.locations import join, suffix_of
from soundalike.files.text import read_text

SIDECAR_SUFFIXES = (".textgrid", ".srt", ".vtt", ".lab", ".txt")  # by preference: times are worth having
_TIMED_LABEL = re.compile(r"\s*\d[\d.]*\s+\d[\d.]*\s+(\S.*)")  # HTK, TIMIT and Audacity labels


def pair_sidecars(files: Sequence[str]) -> dict[str, str | None]:
    """Each audio file among ``files``, with its text file if it has one."""
    texts = {posixpath.splitext(file)[0] + suffix_of(file): file for file in files}
    pairs = {}
    for file in files:
        if suffix_of(file) in AUDIO_SUFFIXES:
            names = (
                stem + suffix for suffix in SIDECAR_SUFFIXES for stem in (posixpath.splitext(file)[0], file)
            )
            pairs[file] = next((texts[name] for name in names if name in texts), None)
    return pairs


def read_sidecars(folder: str, pairs: dict[str, str | None], warn: Callable[[str], None]) -> list[Utterance]:
    """The utterances of `pair_sidecars`' result. A sub-folder is a speaker, unless the text names one."""
    ids = ids_of_files(join(folder, file) for file in pairs)
    utterances, failures = [], []
    for file, sidecar in pairs.items():
        audio = join(folder, file)
        speaker = next((name for name in file.split("/")[:-1] if not PLAIN_FOLDERS.fullmatch(name)), None)
        whole = Utterance(ids[audio], audio, speaker=speaker)
        try:
            utterances += list(_annotated(whole, join(folder, sidecar), warn)) if sidecar else [whole]
        except InputError as error:
            failures.append(error)
            utterances.append(whole)
    if failures and all(utterance.text is None for utterance in utterances):
        raise failures[0]
    for failure in failures:
        warn(f"{failure}; its recording has no text")
    return utterances


def _annotated(whole: Utterance, sidecar: str, warn: Callable[[str], None]) -> Iterator[Utterance]:
    suffix = suffix_of(sidecar)
    if suffix in (".lab", ".txt"):
        yield Utterance(whole.id, whole.audio, _read_plain(sidecar) or None, whole.speaker)
        return
    spans = read_textgrid(sidecar) if suffix == ".textgrid" else read_subtitles(sidecar)
    if not spans:
        yield whole
    seen: Counter[str] = Counter()
    for start, end, text, speaker in spans:
        if problem := span_problem(start, end):
            warn(f"{sidecar}: left out {text[:60]!r}: {problem}")
            continue
        name = id_of_span(whole.id, start)
        seen[name] += 1  # two speakers can start at once
        name += f"-{seen[name]}" if seen[name] > 1 else ""
        yield Utterance(name, whole.audio, text, speaker or whole.speaker, start=start, end=end)


def _read_plain(location: str) -> str:
    lines = [line for line in read_text(location).split("\n") if line.strip()]
    labels = [label[1] for line in lines if (label := _TIMED_LABEL.fullmatch(line))]
    # A single line that starts with two numbers may well be what was said.
    if len(labels) == len(lines) and (len(lines) > 1 or re.match(r"0\s+\d{4,}\s+\D", "".join(lines))):
        lines = [label for label in labels if label.strip() not in ("sil", "sp")]
    return " ".join(" ".join(lines).split())
