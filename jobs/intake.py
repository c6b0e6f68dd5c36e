"""Take corpora in for a store: read them, normalise their text, and name what cannot be used."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from soundalike.cluster.runner import Runner
from soundalike.corpus.read import read_corpus
from soundalike.corpus.recording import Problem, Recording
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import absolute
from soundalike.jobs.progress import log
from soundalike.jobs.survey import repeated_ids, survey
from soundalike.language.lexicon import Lexicon
from soundalike.language.text import normalise

Location = str | os.PathLike[str]
Locations = Location | Iterable[Location]
LONGEST_UTTERANCE = 600  # seconds; alignment's memory grows with the square
_NOT_UTF8 = re.compile("[\ud800-\udfff]")


def listed(locations: Locations) -> list[str]:
    return [absolute(one) for one in ([locations] if isinstance(locations, str | os.PathLike) else locations)]


def warn(message: str) -> None:
    log.warning("%s", message)


def on_channel(utterances: Sequence[Utterance], channel: int | None) -> list[Utterance]:
    """A channel that the corpus itself gives stands."""
    if channel is not None and channel < 0:
        raise InputError(f"channels are counted from 0, so there is no channel {channel}")
    return [
        replace(u, channel=channel) if channel is not None and u.channel is None else u for u in utterances
    ]


def read_transcribed(corpora: Locations, channel: int | None) -> list[Utterance]:
    """The utterances of all corpora. A row that is given twice counts once; two with one id are refused."""
    names = listed(corpora)
    utterances = [utterance for name in names for utterance in read_corpus(name, warn)]
    utterances = list({(u.id, u.audio, u.text, u.start, u.end, u.channel): u for u in utterances}.values())
    if repeated := repeated_ids(utterances):
        raise InputError(f"{len(repeated)} ids name more than one utterance: {', '.join(repeated[:5])}")
    if not any(utterance.text for utterance in utterances):
        raise InputError(f"{', '.join(names) or 'no corpus was given'}: no utterance has a transcript")
    return on_channel(utterances, channel)


def take_in(
    runner: Runner, utterances: Sequence[Utterance], english: bool
) -> tuple[list[Recording], list[Problem]]:
    recordings, problems = [], []
    for found in survey(runner, utterances):
        if isinstance(found, Problem):
            problems.append(found)
        elif not (words := tuple(normalise(found.utterance.text or "", english=english))):
            problems.append(Problem(found.utterance.id, "its transcript has no words"))
        elif _NOT_UTF8.search(found.utterance.audio):
            problems.append(
                Problem(found.utterance.id, f"{found.utterance.audio!a}: its name is not UTF-8; rename it")
            )
        elif found.duration > LONGEST_UTTERANCE:
            cause = (
                f"it is longer than {LONGEST_UTTERANCE // 60} minutes; give spans of it, each with its text"
            )
            problems.append(Problem(found.utterance.id, cause))
        else:
            recordings.append(replace(found, words=words))
    return recordings, problems


def pronounceable(recordings: Sequence[Recording], lexicon: Lexicon) -> tuple[list[Recording], list[Problem]]:
    kept, problems = [], []
    for recording in recordings:
        if missing := sorted({word for word in recording.words if word not in lexicon.pronunciations}):
            problems.append(Problem(recording.utterance.id, f"no pronunciation for {', '.join(missing)}"))
        else:
            kept.append(recording)
    return kept, problems


def leave_out(problems: Iterable[Problem]) -> None:
    for problem in problems:
        warn(f"left out {problem.id}: {problem.cause}")


def require_some(usable: Sequence[object], problems: Sequence[Problem]) -> None:
    if not usable:
        example = f"; the first, {problems[0].id}: {problems[0].cause}" if problems else ""
        raise InputError(f"no utterance can be used{example}")
