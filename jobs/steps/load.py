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
from soundalike.files.locations import absolute, is_folder
from soundalike.jobs.steps.probe import probe_all, repeated_ids
from soundalike.jobs.steps.progress import log
from soundalike.spool import Spool, repeats, spooled
from soundalike.storage.manifest import Kind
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
    frames_key: str | None = None  # of the kept frames that may stand in for audio

    def inputs(self, locations: Sequence[str]) -> Sequence[Utterance]:
        """Audio files, folders and corpora, with or without text."""
        return self._kept(locations) or self.chosen(read_inputs(locations, warn, tier_names(self.tiers)))

    def transcribed(self, corpora: Locations) -> Sequence[Utterance]:
        """The utterances of all corpora. A row that is given twice counts once; two with one id are refused."""
        names = listed(corpora)
        utterances = self._kept(names) or _once_each(read_all(names, self.tiers, warn))
        if repeated := repeated_ids(utterances):
            raise InputError(f"{len(repeated)} ids name more than one utterance: {', '.join(repeated[:5])}")
        if not any(utterance.text for utterance in utterances):
            raise InputError(f"{', '.join(names) or 'no corpus was given'}: no utterance has a transcript")
        return self.chosen(utterances)

    def chosen(self, utterances: Sequence[Utterance]) -> Sequence[Utterance]:
        plain = (
            self.channel is None
            and self.track is None
            and not any(may_have_tracks(one.audio) for one in utterances)
        )
        return utterances if plain else spooled(map(self.one, utterances))

    def one(self, utterance: Utterance) -> Utterance:
        """With its channel and its track."""
        for name, number in ("channel", self.channel), ("track", self.track):
            if number is not None and number < 0:
                raise InputError(f"{name}s are counted from 0, so there is no {name} {number}")
        track = utterance.track if self.track is None else self.track
        if track is None and may_have_tracks(utterance.audio) and not utterance.kept:
            track = _track_of(
                utterance.audio,
                self.language,
                os.path.isfile(utterance.audio) and os.path.getmtime(utterance.audio),
            )
        return replace(
            utterance, channel=self.channel if utterance.channel is None else utterance.channel, track=track
        )

    def _kept(self, locations: Sequence[str]) -> Sequence[Utterance]:
        if len(locations) != 1 or not has_frames(locations[0], self.frames_key):
            return ()
        from soundalike.corpus.parts import kept_utterances

        return spooled(kept_utterances(locations[0]))


@lru_cache(16)  # the spans of one file come together
def _track_of(audio: str, language: str | None, modified: object) -> int | None:
    return choose_track(audio, language, partial(log.info, "%s"))


def has_frames(location: str, key: str | None) -> bool:
    """Whether it is a folder of parts with frames of that model."""
    if not (key and is_folder(location)):
        return False
    from soundalike.corpus.parts import read_job

    return (read_job(location) or {}).get("frames") == key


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
    """An HMM's store has its own. A pretrained model writes many languages, so the text says whether it is English."""
    if store and store.kind is not Kind.TRANSDUCER:
        return store.orthography
    return Orthography(is_english(one.text or "" for one in utterances))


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
