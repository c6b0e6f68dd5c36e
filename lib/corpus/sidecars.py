"""Audio files with their text beside them, in a file of the same stem."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus import elan, textgrid
from soundalike.corpus.fields import span_problem
from soundalike.corpus.ids import FileIds, id_of_span, numbered_repeats
from soundalike.corpus.subtitles import read_subtitles
from soundalike.corpus.tiers import TierChoice, spoken_spans
from soundalike.corpus.utterance import Utterance
from soundalike.corpus.word_folders import PLAIN_FOLDERS
from soundalike.errors import InputError
from soundalike.files.locations import join, name_of, stem_of, suffix_of
from soundalike.files.provenance import is_ours
from soundalike.files.text import read_text
from soundalike.text.spelling import normalise

SIDECAR_SUFFIXES = (".textgrid", elan.SUFFIX, ".srt", ".vtt", ".lab", ".txt")  # by preference
_LANGUAGE_TAG = re.compile(r"\.[a-z]{2}(?:[-_][A-Za-z0-9]+)*")  # a.en.txt, a.pt-BR.lab
_SUBTITLE_TAG = re.compile(r"\.[A-Za-z][\w-]*")  # also a.eng.forced.srt, a.English.srt, a.transcript.vtt
_TIMED_LABEL = re.compile(r"\s*\d[\d.]*\s+\d[\d.]*\s+(\S.*)")  # HTK, TIMIT and Audacity labels


def pair_sidecars(files: Sequence[str]) -> dict[str, list[str]]:
    """Each audio file among ``files``, with its text files, the preferred one first."""
    audio = [file for file in files if suffix_of(file) in AUDIO_SUFFIXES]
    owners = defaultdict(list)
    for file in audio:
        owners[posixpath.splitext(file)[0]].append(file)
        owners[file].append(file)
    ranked: dict[str, list[tuple[bool, int, int, str]]] = {file: [] for file in audio}
    for file in files:
        if suffix_of(file) in SIDECAR_SUFFIXES:
            stem = full_stem = posixpath.splitext(file)[0]
            tag = _SUBTITLE_TAG if suffix_of(file) in (".srt", ".vtt") else _LANGUAGE_TAG
            while stem not in owners and tag.fullmatch(posixpath.splitext(stem)[1]):
                if suffix_of(stem) in AUDIO_SUFFIXES:
                    break
                stem = posixpath.splitext(stem)[0]
            for owner in owners.get(stem, ()):
                ranked[owner].append(
                    (stem != full_stem, SIDECAR_SUFFIXES.index(suffix_of(file)), len(file), file)
                )
    return {file: [text for *_, text in sorted(texts)] for file, texts in ranked.items()}


def with_linked(
    folder: str, pairs: dict[str, list[str]], files: Iterable[str], fail: Callable[[InputError], None]
) -> dict[str, list[str]]:
    """Each ELAN file among ``files`` goes to the first recording that it links to, or else to one of its name."""
    pairs, keys = (
        {audio: list(texts) for audio, texts in pairs.items()},
        {join(folder, one): one for one in pairs},
    )
    namesakes = defaultdict(list)
    for audio, texts in pairs.items():
        for file in [text for text in texts if suffix_of(text) == elan.SUFFIX]:
            namesakes[file].append(audio)
            texts.remove(file)
    for file in (one for one in files if suffix_of(one) == elan.SUFFIX):
        try:
            media = [keys.get(one, one) for one in elan.linked_media(join(folder, file))] or namesakes[file]
            if not media:
                raise elan.missing_media(join(folder, file))
        except InputError as error:
            fail(error)
            continue
        texts = [*pairs.get(media[0], ()), file]
        pairs[media[0]] = sorted(texts, key=lambda text: min(SIDECAR_SUFFIXES.index(suffix_of(text)), 2))
        for other in {*media[1:], *namesakes[file]} - {media[0]}:  # its video
            if pairs.get(other) == []:
                del pairs[other]
    return pairs


def read_sidecars(
    folder: str, pairs: dict[str, list[str]], warn: Callable[[str], None], tiers: TierChoice
) -> list[Utterance]:
    """The utterances of `pair_sidecars`' result. A sub-folder is a speaker, unless the text names one."""
    ids = FileIds(join(folder, file) for file in pairs)
    utterances, failures = [], []
    for file, sidecars in pairs.items():
        audio = join(folder, file)
        inner = sidecars[0] if file == audio else file  # a linked recording may lie anywhere
        speaker = next((name for name in inner.split("/")[:-1] if not PLAIN_FOLDERS.fullmatch(name)), None)
        whole = Utterance(ids[audio], audio, speaker=speaker)
        try:
            utterances += (
                _from_best(whole, [join(folder, one) for one in sidecars], warn, tiers)
                if sidecars
                else [whole]
            )
        except InputError as error:
            failures.append(error)
            utterances.append(whole)
    if failures and all(utterance.text is None for utterance in utterances):
        raise failures[0]
    for failure in failures:
        warn(f"{failure}; its recording has no text")
    return utterances


def words_by_audio(utterances: Iterable[Utterance]) -> dict[str, list[str]]:
    """What two annotations must share to agree, however they cut and punctuate it."""
    words: dict[str, list[str]] = defaultdict(list)
    for utterance in sorted(utterances, key=lambda utterance: utterance.start or 0):
        words[utterance.audio] += normalise(utterance.text or "")
    return words


def _from_best(
    whole: Utterance, sidecars: Sequence[str], warn: Callable[[str], None], tiers: TierChoice
) -> list[Utterance]:
    if len(sidecars) > 1:  # an earlier run's output never hides the user's own text
        sidecars = sorted(sidecars, key=is_ours)
    languages = [_language(whole.audio, sidecar) for sidecar in sidecars]
    if languages[0] and len(set(languages) - {None}) > 1:
        raise InputError(
            f"{whole.audio}: has text in several languages ({', '.join(map(name_of, sidecars))}); "
            "name the one that is spoken, or take the language out of its name"
        )
    best, *others = sidecars
    try:
        utterances = numbered_repeats(_annotated(whole, best, warn, tiers))
    except InputError as error:
        raise InputError(f"{error} (it comes before {name_of(others[0])})") if others else error from None
    for other in others:
        try:
            agrees = words_by_audio(_annotated(whole, other, lambda _: None, tiers)) == words_by_audio(
                utterances
            )
        except InputError:
            agrees = False
        if not agrees:
            warn(f"{best}: used, though {name_of(other)} beside it says something else; remove the wrong one")
    return utterances


def _language(audio: str, sidecar: str) -> str | None:
    if suffix_of(sidecar) == elan.SUFFIX:
        return None
    tags = name_of(sidecar)[len(stem_of(audio)) :].lower().removeprefix(suffix_of(audio))
    language = re.match(r"\.(?!cc\.|sdh\.)([a-z]{2,3})[-_.]", tags)
    return language[1] if language else None


def _annotated(
    whole: Utterance, sidecar: str, warn: Callable[[str], None], tiers: TierChoice
) -> Iterator[Utterance]:
    suffix = suffix_of(sidecar)
    if suffix in (".lab", ".txt"):
        yield Utterance(whole.id, whole.audio, _read_plain(sidecar) or None, whole.speaker)
        return
    if suffix in (".srt", ".vtt"):
        spans = read_subtitles(sidecar)
    else:
        named = (
            elan.read_tiers(sidecar, whole.audio) if suffix == elan.SUFFIX else textgrid.read_tiers(sidecar)
        )
        spans = spoken_spans(named, sidecar, tiers)
    if not spans:
        yield whole
    for start, end, text, speaker in spans:
        if problem := span_problem(start, end):
            warn(f"{sidecar}: left out {text[:60]!r}: {problem}")
            continue
        name, speaker = id_of_span(whole.id, start), speaker or whole.speaker
        yield Utterance(name, whole.audio, text or None, speaker, start=start, end=end, recording=whole.id)


def _read_plain(location: str) -> str:
    lines = [line for line in read_text(location).split("\n") if line.strip()]
    labels = [label[1] for line in lines if (label := _TIMED_LABEL.fullmatch(line))]
    # A single line that starts with two numbers may well be what was said.
    if len(labels) == len(lines) and (len(lines) > 1 or re.match(r"0\s+\d{4,}\s+\D", "".join(lines))):
        lines = [label for label in labels if label.strip() not in ("sil", "sp")]
    return " ".join(" ".join(lines).split())
