"""What a job that writes a store gives back."""

from dataclasses import dataclass, field

from soundalike.jobs.info import StoreInfo, heard_as, table
from soundalike.jobs.steps.progress import spoken

_SHOWN = 30  # words in a summary


@dataclass(frozen=True)
class Learnt:
    """What `build` or `add` brought to a store."""

    utterances: int = 0
    seconds: float = 0.0
    replaced: int = 0  # utterances that these revised
    speakers: list[str] = field(default_factory=list)  # who are new
    words: dict[str, list[str]] = field(default_factory=dict)  # new to an HMM, with their pronunciations
    # That the pretrained model misheard, and as what.
    corrected: dict[str, list[str]] = field(default_factory=dict)
    taught: list[str] = field(default_factory=list)  # the phrases of a list
    ordinary: frozenset[str] = frozenset()  # those of the new words that any dictionary has

    def summary(self) -> str:
        speech = f"{self.utterances} utterances, {spoken(self.seconds)}" if self.utterances else ""
        unusual = [
            f"{word}  {' | '.join(said)}".rstrip()
            for word, said in self.words.items()
            if word not in self.ordinary
        ]
        return table(
            {
                "added": f"{speech}, in place of {self.replaced}" if self.replaced else speech,
                "new speakers": ", ".join(self.speakers),
                "learnt": _some([heard_as(word, heard) for word, heard in self.corrected.items()]),
                "new words": _some(unusual)
                + ([f"{len(self.ordinary)} ordinary words"] if self.ordinary else []),
                "taught": _some(self.taught),
            }
        )


@dataclass(frozen=True)
class Change:
    """The store as it now is, and the cause for each utterance left out."""

    store: StoreInfo
    left_out: dict[str, str]
    learnt: Learnt = field(default_factory=Learnt)


def _some(lines: list[str]) -> list[str]:
    return (
        lines
        if len(lines) <= _SHOWN
        else [*lines[:_SHOWN], f"and {len(lines) - _SHOWN} more; info --words lists them"]
    )
