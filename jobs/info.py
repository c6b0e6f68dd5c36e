"""Describe a store."""

import os
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from soundalike.hmm.methods import BEST, LISTED, PRETRAINED
from soundalike.hmm.scorers.acoustic_model import POSTERIORS
from soundalike.jobs.steps.progress import log, spoken
from soundalike.jobs.steps.resolve import config_of
from soundalike.storage.erasure import unerased
from soundalike.storage.shards import read_utterances
from soundalike.storage.store import Store, open_store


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
    held_out_wer: dict[str, float]  # each method's, on the utterances that it was tuned on
    pretrained_wer: float | None = None  # that of the pretrained model alone, there

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def summary(self) -> str:
        genders = ", ".join(f"{count} {gender}" for gender, count in self.genders.items())
        rows = {
            "store": f"{self.store} (format {self.format}, version {self.version})",
            "speech": f"{spoken(self.seconds)} in {self.utterances} utterances"
            + (f" ({genders})" * bool(genders)),
            "speakers": len(self.speakers) or "not given",
            "front end": self.front_end,
            "exemplars": f"{self.frames:,} frames of {self.states} states, index {self.index}",
            "shards": self.shards,
            "size": f"{self.bytes / 1e6:,.1f} MB",
            "vocabulary": f"{self.words:,} words",
            "methods": ", ".join(self.methods),
            "tuning errors": ", ".join(f"{name} {rate:.1%}" for name, rate in self.held_out_wer.items())
            or "untuned",
        }
        if not self.methods:  # an archive
            rows["exemplars"] = f"{self.frames:,} frames, index {self.index}"
            rows = {"archive" if name == "store" else name: rows[name] for name in list(rows)[:7]}
        elif self.pretrained_wer is not None:
            rows["gain"] = (
                f"{self.pretrained_wer:.1%} errors with the pretrained model alone, "
                f"{self.held_out_wer[BEST]:.1%} with the store, on speech that was set apart"
            )
        elif (
            "on" in map(self.methods.get(BEST, {}).get, ("decoder", "letters"))
            and BEST not in self.held_out_wer
        ):
            rows["gain"] = "too little speech to tell, so it stays near the pretrained model"
        return "\n".join(f"{name:<14} {value}" for name, value in rows.items())


def info(*, store: str | os.PathLike[str]) -> StoreInfo:
    """What a store holds and how it was tuned."""
    with open_store(store) as opened:
        for message in unerased(opened).values():
            log.warning("%s", message)
        return describe(opened)


def describe(store: Store) -> StoreInfo:
    manifest, people = store.manifest, {"speaker": Counter[str](), "gender": Counter[str]()}
    for shard in manifest.shards:
        table = read_utterances(store.location, shard)
        for column, counts in people.items():
            counts.update(filter(None, table[column].to_pylist()))
    return StoreInfo(
        store=store.location,
        format=manifest.format,
        version=manifest.version,
        front_end="posterior:" * store.has(POSTERIORS)
        + manifest.front_end.get("model", manifest.front_end["kind"]),
        utterances=sum(shard.utterances for shard in manifest.shards),
        seconds=round(sum(shard.seconds for shard in manifest.shards), 2),
        frames=sum(shard.frames for shard in manifest.shards),
        speakers=dict(sorted(people["speaker"].items())),
        genders=dict(sorted(people["gender"].items())),
        shards=len(manifest.shards),
        bytes=sum(file.size for file in set(manifest.files())),
        index=manifest.index,
        states=manifest.fitted.states,
        words=manifest.fitted.words,
        methods={
            name: config_of(store, name).values
            for name in (*(() if store.isolated or store.is_archive else LISTED), *manifest.methods)
        },
        held_out_wer={name: rate for name, rate in manifest.fitted.tuning.items() if name != PRETRAINED},
        pretrained_wer=manifest.fitted.tuning.get(PRETRAINED),
    )
