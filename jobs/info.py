"""Describe a store."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from soundalike.engine import taught_text
from soundalike.files.locations import is_file, is_url
from soundalike.jobs.steps.owed import owed_notice, owed_parts
from soundalike.jobs.steps.progress import log, spoken
from soundalike.languages.codes import language_name
from soundalike.settings import values_of
from soundalike.storage.erasure import unerased
from soundalike.storage.manifest import Kind
from soundalike.storage.shards import read_utterances
from soundalike.storage.store import Store, open_store

_BEST, _PRETRAINED = "best", "pretrained"


@dataclass(frozen=True)
class StoreInfo:
    store: str
    format: int
    version: int  # counts the commits
    front_end: str
    utterances: int
    seconds: float
    frames: int
    speakers: dict[str, int]  # utterances of each; those with no speaker are not counted
    genders: dict[str, int]
    shards: int
    bytes: int
    index: str
    states: int
    words: int
    methods: dict[str, dict[str, Any]]  # each one's settings; one that has not been tuned has its start
    held_out_wer: dict[str, float]  # each method's, on speech that was set apart
    pretrained_wer: float | None = None  # that of the pretrained model alone, there
    kind: str = Kind.HMM.value
    language: str | None = None  # of a transducer's store
    # Fitted parts that still hold averages of forgotten recordings.
    owed: list[str] = field(default_factory=list)
    # `info` alone gives the rest, and the last three only when it is asked.
    missing_audio: list[str] = field(default_factory=list)
    learnt_words: dict[str, list[str]] | None = None  # that the pretrained model mishears, and as what
    taught_words: list[str] | None = None
    recordings: dict[str, int] | None = None  # each audio file's utterances

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def summary(self, verbose: bool = False) -> str:
        genders = ", ".join(f"{count} {gender}" for gender, count in self.genders.items())
        rows: dict[str, Any] = {
            "archive" if self.kind == Kind.ARCHIVE else "store": self.store,
            "speech": f"{spoken(self.seconds)} in {self.utterances} utterances"
            + (f" ({genders})" if genders else ""),
            "speakers": len(self.speakers) or "not given",
            "front end": self.front_end,
            "language": self.language and language_name(self.language),
            "vocabulary": self.words and f"{self.words:,} words",
            "size": f"{self.bytes / 1e6:,.1f} MB",
            "gain": self._gain(),
        }
        if verbose:
            rows["format"] = f"{self.format}, version {self.version}"
            rows["exemplars"] = f"{self.frames:,} frames in {self.shards} shards, index {self.index}"
            rows["states"] = self.states if self.kind == Kind.HMM else None
            rows["methods"] = ", ".join(self.methods)
            rows["tuning errors"] = ", ".join(
                f"{name} {rate:.1%}" for name, rate in self.held_out_wer.items()
            )
        rows["learnt"] = [heard_as(*pair) for pair in (self.learnt_words or {}).items()]
        rows["taught"] = self.taught_words
        rows["recordings"] = [
            f"{audio}  ({count} utterances)" for audio, count in (self.recordings or {}).items()
        ]
        return table(rows).rstrip("\n")

    def _gain(self) -> str | None:
        if self.pretrained_wer is not None:
            return (
                f"{self.pretrained_wer:.1%} errors with the pretrained model alone, "
                f"{self.held_out_wer[_BEST]:.1%} with the store, on speech that was set apart"
            )
        if (
            "on" in map(self.methods.get(_BEST, {}).get, ("decoder", "letters"))
            and _BEST not in self.held_out_wer
        ):
            return "too little speech to tell, so it stays near the pretrained model"
        return None


def info(*, store: str | os.PathLike[str], words: bool = False, recordings: bool = False) -> StoreInfo:
    """What a store holds and how it was tuned. It can list its learnt and taught ``words``, and its ``recordings``."""
    with open_store(store) as opened:
        files = audio_files(opened)
        about = replace(
            describe(opened), missing_audio=missing_audio([one for one in files if not is_url(one)])
        )
        for message in filter(None, [*unerased(opened).values(), owed_notice(opened)]):
            log.warning("%s", message)
        if words:
            about = replace(about, learnt_words=_learnt_words(opened), taught_words=_taught_words(opened))
        return replace(about, recordings=dict(files)) if recordings else about


def describe(store: Store) -> StoreInfo:
    manifest, people = store.manifest, {"speaker": Counter[str](), "gender": Counter[str]()}
    for shard in manifest.shards:
        utterances = read_utterances(store.location, shard)
        for column, counts in people.items():
            counts.update(filter(None, utterances[column].to_pylist()))
    front_end = manifest.front_end.get("model", manifest.front_end["kind"])
    return StoreInfo(
        store=store.location,
        format=manifest.format,
        version=manifest.version,
        front_end=f"posterior:{front_end}" if store.has("posteriors") else front_end,
        utterances=sum(shard.utterances for shard in manifest.shards),
        seconds=round(store.seconds, 2),
        frames=store.frames,
        speakers=dict(sorted(people["speaker"].items())),
        genders=dict(sorted(people["gender"].items())),
        shards=len(manifest.shards),
        bytes=sum(file.size for file in set(manifest.files())),
        index=manifest.index,
        states=manifest.fitted.states,
        words=manifest.fitted.words,
        methods=_methods(store),
        held_out_wer={name: rate for name, rate in manifest.fitted.tuning.items() if name != _PRETRAINED},
        pretrained_wer=manifest.fitted.tuning.get(_PRETRAINED),
        kind=store.kind.value,
        language=manifest.front_end.get("language"),
        owed=owed_parts(store),
    )


def audio_files(store: Store) -> Counter[str]:
    """The number of utterances of each."""
    tables = (read_utterances(store.location, shard) for shard in store.manifest.shards)
    return Counter(audio for own in tables for audio in own["audio"].to_pylist())


def missing_audio(files: Sequence[str]) -> list[str]:
    """Those that are gone, with a warning."""
    if missing := [audio for audio in files if not is_file(audio)]:
        log.warning(
            "%d of the store's audio files are missing, such as %s. It recognises without them, but cannot play "
            "them. `soundalike add` of the same recordings in their new place finds them again",
            len(missing),
            ", ".join(missing[:3]),
        )
    return missing


def table(rows: Mapping[str, Any]) -> str:
    """A line for each row that has a value, or for each item of a list."""
    lines = ((name, value if isinstance(value, list) else [value]) for name, value in rows.items() if value)
    return "".join(
        f"{'' if n else name:<14} {item}\n" for name, items in lines for n, item in enumerate(items)
    )


def heard_as(word: str, heard: Sequence[str]) -> str:
    return f"{word}  (heard as {', '.join(heard[:3])})" if heard else word


def _methods(store: Store) -> dict[str, dict[str, Any]]:
    if store.kind is Kind.TRANSDUCER:
        from soundalike.transducer.methods import METHODS, settings_for

        return {name: values_of(settings_for(name, {})) for name in METHODS}
    from soundalike.hmm.methods import LISTED
    from soundalike.jobs.steps.resolve import config_of

    return {
        name: config_of(store, name).values
        for name in (*(LISTED if store.kind is Kind.HMM else ()), *store.manifest.methods)
    }


def _learnt_words(store: Store) -> dict[str, list[str]]:
    if store.kind is not Kind.TRANSDUCER:
        return {}
    from soundalike.jobs.steps.learning import learnt_words

    return learnt_words(store)


def _taught_words(store: Store) -> list[str]:
    if store.has("taught"):
        from soundalike.jobs.steps.taught import taught_words

        return list(taught_words(store))
    return taught_text(store)
