"""Which tiers of an annotation hold what was said, and by whom."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import combinations
from typing import Literal, NamedTuple

from soundalike.corpus.span import Span
from soundalike.errors import InputError
from soundalike.text.spelling import normalise

# Parts of tiers' names, as Praat's users, ELAN, Toolbox, FLEx, SayMore, EXMARaLDA, MAUS and MFA write them.
_OTHER = re.compile(
    r"phon(e?s?|em(es?|ic)|etics?|ology)|ipa|x?sampa|syll(able)?s?|tones?|tobi|breaks|pitch|prosody|stress"
    r"|notes?|comments?|misc|events?|noises?|gestures?|gaze|nonverbal|ref(erence)?s?|segnum|ids?|lemmas?|pos"
    r"|morph(s|emes?|ology)?|gloss(es)?|gls|transl(ations?)?|traduc\w+|übersetzung|(morph|word)type|msa|punct|title"
)
_OTHER_CODE = re.compile(r"ft[a-z]?|f[enr]|g[elnr]|mb|ps|nt|ph|lit|nv|cf|hn|mau|kan|kas|mas|sap|trl|pho")
_WORDS = re.compile(r"words?|ort|wd|mots?|wörter|palabras?|tokens?")
_TEXT = re.compile(
    r"(text|utterance|sentence|phrase|transcript|transcription|speech|segment|ipu)s?|ortho(graph(y|ic))?|tx|txt|trn"
)
_FILLER = re.compile(r"tier|default|v|mau")
_PART = re.compile(r"[^\W_]+")
_REFERENCE = re.compile(r"\S*\d")  # such as rec.001
_PHRASE_GAP = 0.5  # seconds between words at which a new utterance starts
_SAME_TIME = 0.02  # seconds


class NamedTier(NamedTuple):
    """As a file has it. Only ELAN's have the last three."""

    name: str
    spans: list[Span]
    participant: str | None = None
    parent: str | None = None
    type: str = ""


@dataclass(frozen=True)
class TierChoice:
    """What the user asked for, and a record of what the files had."""

    names: Sequence[str] = ()  # with none, the tiers of speech are found
    blanks: bool = False  # an empty annotation counts, as a span that is still to be transcribed
    seen: dict[str, None] = field(default_factory=dict)

    def picks(self, tier: str) -> bool:
        return any(_matches(tier, name) for name in self.names)

    def check(self) -> None:
        for name in self.names:
            if not any(_matches(tier, name) for tier in self.seen):
                there = (
                    ", ".join(map(repr, list(self.seen)[:30]))
                    or "none: only ELAN files and TextGrids have tiers"
                )
                raise InputError(f"no tier is called {name!r}; there are {there}")


def _matches(tier: str, name: str) -> bool:
    return name in (tier, tier.partition("@")[0]) or fnmatchcase(tier, name.replace("[", "[[]"))


class _Tier(NamedTuple):
    name: str
    kind: Literal["text", "words", "other", "unknown"]
    speaker: str | None
    spans: list[Span]  # by time
    participant: bool = False  # the file itself names the speaker


def spoken_spans(named: Sequence[NamedTier], location: str, choice: TierChoice) -> list[Span]:
    """The utterances, by time. A tier whose name says nothing else is a speaker.

    Words are joined into phrases if there is no other text. Raises `InputError` rather than guess.
    """
    choice.seen.update(dict.fromkeys(tier.name for tier in named))
    listed, tiers = ", ".join(repr(tier.name) for tier in named), list(map(_described, named))
    if not choice.names:
        unsure = InputError(
            f"{location}: cannot tell which of the tiers {listed} holds what was said; choose with --tier, or "
            "call it 'text', or 'SPEAKER - text' for each speaker"
        )
        chosen = _of_speech(_without_layers(tiers, named), choice.blanks, unsure)
    elif not (chosen := [tier for tier in tiers if choice.picks(tier.name)]):
        raise InputError(f"{location}: has no tier {' or '.join(map(repr, choice.names))}, only {listed}")
    spans = [
        span._replace(speaker=tier.speaker)
        for tier in chosen
        for span in (_phrases(_filled(tier).spans) if tier.kind == "words" else tier.spans)
        if span.text or choice.blanks
    ]
    return sorted(spans, key=lambda span: span.start)


def _filled(tier: _Tier) -> _Tier:
    return tier._replace(spans=[span for span in tier.spans if span.text])


def _described(named: NamedTier) -> _Tier:
    """By its name, or else by its type's name, or by holding nothing but references."""
    tier = _tier(named.name, sorted(named.spans, key=lambda span: span.start))
    if tier.kind == "unknown" and named.type:
        texts = [span.text for span in tier.spans if span.text]
        numbered = texts and all(map(_REFERENCE.fullmatch, texts)) and len(set(texts)) == len(texts)
        kind = _tier(named.type, []).kind
        # Translations are often given the type of the speech that they depend on.
        tier = tier._replace(
            kind="other" if numbered else "unknown" if kind == "text" and named.parent else kind
        )
    return tier._replace(speaker=named.participant, participant=True) if named.participant else tier


def _without_layers(tiers: Sequence[_Tier], named: Sequence[NamedTier]) -> list[_Tier]:
    """A tier that depends on one of speech, and whose name says nothing, is some other layer."""
    speech = {tier.name for tier in tiers if tier.kind != "other" and _filled(tier).spans}
    return [
        tier._replace(kind="other") if tier.kind == "unknown" and one.parent in speech else tier
        for tier, one in zip(tiers, named, strict=True)
    ]


def _of_speech(every: Sequence[_Tier], blanks: bool, unsure: InputError) -> list[_Tier]:
    tiers = [tier for tier in map(_filled, every) if tier.spans]
    untranscribed = [
        tier for tier in every if tier.spans and not _filled(tier).spans and tier.kind != "other"
    ]
    texts, words, unknown = ([t for t in tiers if t.kind == kind] for kind in ("text", "words", "unknown"))
    # Beside a tier that is known to be the speech, one that runs with it is some other layer.
    unknown = [
        tier
        for tier in unknown
        if not any(_run_together(tier, text) for text in texts)
        and not any(_run_together(tier, other) and not _agree(tier, other) for other in words)
    ]
    chosen = texts + unknown or words
    if tiers and not (chosen or untranscribed):
        raise unsure
    repeats = []
    for one, other in combinations(chosen, 2):
        two_speakers = (one.kind != "unknown" or one.participant) and one.speaker != other.speaker
        if not two_speakers and _run_together(one, other):
            if _words(one) != _words(other):
                raise unsure
            if one.speaker == other.speaker:
                repeats.append(other)
    chosen = [tier for tier in chosen if not any(tier is repeat for repeat in repeats)]
    if not blanks:
        return chosen
    chosen = [next(whole for whole in every if _filled(whole) == tier) for tier in chosen]
    for tier in untranscribed:
        chosen += [] if any(_run_together(tier, other) for other in chosen) else [tier]
    return chosen


def _tier(name: str, spans: list[Span]) -> _Tier:
    if owned := re.fullmatch(r"(.+)@(.+)", name):  # ELAN
        role, speaker = owned[1], owned[2]
    elif owned := re.fullmatch(r"(.+) - (.+)|(.+?)_(.+-.+-.+)|(.+) \[(.+)\]", name):  # MFA, FLEx, EXMARaLDA
        speaker, role = filter(None, owned.groups())
    else:
        role, speaker = name, None
    parts = _PART.findall(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", role).lower())
    # Two capitals alone may be a speaker's initials.
    is_code = (
        speaker is not None or role.islower() or role[:3] in ("MAU", "KAN", "KAS", "MAS", "SAP", "TRL", "PHO")
    )
    if any(map(_OTHER.fullmatch, parts)) or (is_code and parts and _OTHER_CODE.fullmatch(parts[0])):
        return _Tier(name, "other", speaker, spans)
    if speaker is None:
        rest = [part for part in _PART.findall(role) if not _is_role(part.lower())]
        speaker = None if re.fullmatch(r"\d?", "".join(rest)) else " ".join(rest)
    if any(map(_WORDS.fullmatch, parts)):
        return _Tier(name, "words", speaker, spans)
    if any(map(_TEXT.fullmatch, parts)) or (owned and parts == ["v"]):
        return _Tier(name, "text", speaker, spans)
    return _Tier(name, "unknown", speaker and name, spans)


def _is_role(part: str) -> bool:
    return any(pattern.fullmatch(part.rstrip("0123456789")) for pattern in (_WORDS, _TEXT, _FILLER))


def _run_together(one: _Tier, other: _Tier) -> bool:
    """Whether two tiers describe the same speech. Speakers take turns, and seldom start and stop at once."""
    if _shares_bounds(one.spans, other.spans) or _shares_bounds(other.spans, one.spans):
        return True
    lengths = [_covered(spans) for spans in (one.spans, other.spans)]
    return sum(lengths) - _covered(one.spans + other.spans) > 0.6 * max(lengths)


def _shares_bounds(spans: list[Span], others: list[Span]) -> bool:
    starts, ends = [span.start for span in others], sorted(span.end for span in others)

    def among(time: float, times: list[float]) -> bool:
        return bisect_left(times, time - _SAME_TIME) < bisect_left(times, time + _SAME_TIME)

    return sum(among(span.start, starts) and among(span.end, ends) for span in spans) > len(spans) / 2


def _covered(spans: list[Span]) -> float:
    seconds = reached = 0.0
    for span in sorted(spans, key=lambda span: span.start):
        seconds += max(span.end - max(span.start, reached), 0)
        reached = max(reached, span.end)
    return seconds


def _words(tier: _Tier) -> list[str]:
    return [word for span in tier.spans for word in normalise(span.text)]


def _agree(one: _Tier, other: _Tier) -> bool:
    ours, theirs = set(_words(one)), set(_words(other))
    return len(ours & theirs) > len(ours) / 2


def _phrases(words: list[Span]) -> list[Span]:
    groups: list[list[Span]] = []
    for word in words:
        if not groups or word.start - groups[-1][-1].end >= _PHRASE_GAP:
            groups.append([])
        groups[-1].append(word)
    return [Span(group[0].start, group[-1].end, " ".join(word.text for word in group)) for group in groups]
