"""Take corpora in for a store: read them, normalise their text, and name what cannot be used."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from operator import attrgetter
from typing import NamedTuple, TypeVar

from soundalike.audio.tracks import choose_track, may_have_tracks
from soundalike.cluster.runner import Runner
from soundalike.corpus.read import read_corpus, read_inputs
from soundalike.corpus.segment import Failure, Segment
from soundalike.corpus.tiers import TierChoice
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import absolute
from soundalike.jobs.steps.probe import probe_all, repeated_ids
from soundalike.jobs.steps.progress import log
from soundalike.spool import Spool, repeats, spooled
from soundalike.storage.store import Store
from soundalike.text.alphabet import find_orthography
from soundalike.text.lexicon import Lexicon, headwords, read_lexicon
from soundalike.text.normalisation import is_english
from soundalike.text.orthography import Orthography

Result = TypeVar("Result")
Location = str | os.PathLike[str]
Locations = Location | Iterable[Location]
Tiers = str | Iterable[str]
LONGEST_UTTERANCE = 600  # seconds that can be aligned whole; its memory grows with the square
_NOT_UTF8 = re.compile("[\ud800-\udfff]")


def listed(locations: Locations) -> list[str]:
    return [absolute(one) for one in ([locations] if isinstance(locations, str | os.PathLike) else locations)]


def warn(message: str) -> None:
    log.warning("%s", message)


def warned(result: tuple[Result, Sequence[str]]) -> Result:
    """Pass on the warnings that a worker sent with its result."""
    for message in result[1]:
        warn(message)
    return result[0]


class Reading(NamedTuple):
    """Which parts of the user's files hold the speech. A channel that the corpus itself gives stands."""

    tiers: Tiers = ()
    channel: int | None = None
    track: int | None = None
    language: str | None = None  # of the track to prefer

    def inputs(self, locations: Sequence[str]) -> Sequence[Utterance]:
        """Audio files, folders and corpora, with or without text."""
        return self.chosen(read_inputs(locations, warn, tier_names(self.tiers)))

    def transcribed(self, corpora: Locations) -> Sequence[Utterance]:
        """The utterances of all corpora. A row that is given twice counts once; two with one id are refused."""
        names = listed(corpora)
        utterances = _once_each(read_all(names, self.tiers, warn))
        if repeated := repeated_ids(utterances):
            raise InputError(f"{len(repeated)} ids name more than one utterance: {', '.join(repeated[:5])}")
        if not any(utterance.text for utterance in utterances):
            raise InputError(f"{', '.join(names) or 'no corpus was given'}: no utterance has a transcript")
        return self.chosen(utterances)

    def chosen(self, utterances: Sequence[Utterance]) -> Sequence[Utterance]:
        for name, number in ("channel", self.channel), ("track", self.track):
            if number is not None and number < 0:
                raise InputError(f"{name}s are counted from 0, so there is no {name} {number}")
        if self.channel is not None:
            utterances = spooled(
                replace(one, channel=self.channel) if one.channel is None else one for one in utterances
            )
        if self.track is not None:
            return spooled(replace(one, track=self.track) for one in utterances)
        if not any(may_have_tracks(one.audio) for one in utterances):
            return utterances
        track = lru_cache(16)(partial(choose_track, language=self.language, tell=partial(log.info, "%s")))
        return spooled(
            replace(one, track=track(one.audio)) if may_have_tracks(one.audio) else one for one in utterances
        )


def tier_names(tiers: Tiers) -> list[str]:
    return [tiers] if isinstance(tiers, str) else list(tiers)


def read_all(corpora: Sequence[str], tiers: Tiers, warn: Callable[[str], None]) -> Sequence[Utterance]:
    choice = TierChoice(tier_names(tiers))
    utterances = spooled(utterance for name in corpora for utterance in read_corpus(name, warn, choice))
    choice.check()
    return utterances


def _once_each(utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    """Where it first stands, as it was last given."""
    key = attrgetter("id", "audio", "text", "start", "end", "channel")
    if not (twice := repeats(utterances, key)):
        return utterances
    last = {key(one): one for one in utterances if key(one) in twice}
    return spooled(
        filter(None, (last.pop(key(one), None) if key(one) in twice else one for one in utterances))
    )


def read_spelling(
    utterances: Sequence[Utterance], lexicon: Location | None, letters: str | None
) -> tuple[Orthography, Lexicon | None]:
    """The orthography of a new store, and the user's lexicon spelled by it."""
    listed = headwords(absolute(lexicon)) if lexicon else []
    orthography = find_orthography((one.text or "" for one in utterances), listed, letters)
    return orthography, read_lexicon(absolute(lexicon), orthography) if lexicon else None


def orthography_for(store: Store | None, utterances: Sequence[Utterance]) -> Orthography:
    """A store's own. With none, the plain rules by which a pretrained model's words are spelled."""
    return store.orthography if store else Orthography(is_english(one.text or "" for one in utterances))


def take_in(
    runner: Runner, utterances: Sequence[Utterance], orthography: Orthography
) -> tuple[Sequence[Segment], list[Failure]]:
    segments, problems = Spool[Segment](), []
    for found in probe_all(runner, utterances):
        if isinstance(found, Failure):
            problems.append(found)
            continue
        utterance, words = found.utterance, tuple(orthography.words(found.utterance.text or ""))
        if cause := unusable(words):
            problems.append(Failure(utterance.id, cause))
        elif _NOT_UTF8.search(utterance.audio):
            problems.append(Failure(utterance.id, f"{utterance.audio!a}: its name is not UTF-8; rename it"))
        else:
            segments.append(replace(found, words=words))
    return segments, problems


def unusable(words: Sequence[str]) -> str | None:
    return None if words else "its transcript has no words"


def unspeakable(words: Sequence[str], lexicon: Lexicon) -> str | None:
    missing = sorted({word for word in words if word not in lexicon.pronunciations})
    return f"no pronunciation for {', '.join(missing)}" if missing else None


def pronounceable(segments: Sequence[Segment], lexicon: Lexicon) -> tuple[Sequence[Segment], list[Failure]]:
    failures = [
        Failure(one.utterance.id, cause) for one in segments if (cause := unspeakable(one.words, lexicon))
    ]
    return spooled(
        one for one in segments if not unspeakable(one.words, lexicon)
    ) if failures else segments, failures


def leave_out(problems: Iterable[Failure]) -> None:
    for problem in problems:
        warn(f"left out {problem.id}: {problem.cause}")


def require_some(usable: Sequence[object], problems: Sequence[Failure]) -> None:
    if not usable:
        example = f"; the first, {problems[0].id}: {problems[0].cause}" if problems else ""
        raise InputError(f"no utterance can be used{example}")
