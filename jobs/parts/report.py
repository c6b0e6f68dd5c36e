"""What a run over a corpus has done. Each part holds its own counts, so they add up over any number of runs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from soundalike.jobs.info import table
from soundalike.jobs.steps.progress import spoken
from soundalike.languages.codes import language_name

_SHOWN = 8  # languages, and causes of failure


@dataclass
class CorpusReport:
    inputs: int = 0
    rows: int = 0
    seconds: float = 0.0  # of audio
    cpu_seconds: float = 0.0  # of the workers
    dropped: int = 0  # segments below the least confidence
    changed: int = 0  # rows whose text differs from that in the input's parts
    languages: Counter[str] = field(default_factory=Counter)  # the seconds of each
    failures: Counter[str] = field(default_factory=Counter)  # inputs, by cause
    # Segments, by their confidence rounded down to a tenth.
    confidence: Counter[str] = field(default_factory=Counter)

    def add(self, counts: Mapping[str, Any]) -> None:
        for name, own in vars(self).items():
            setattr(self, name, own + (Counter(counts[name]) if isinstance(own, Counter) else counts[name]))

    def summary(self) -> str:
        languages = [
            f"{language_name(code)} {spoken(seconds)}" for code, seconds in self.languages.most_common(_SHOWN)
        ]
        return table(
            {
                "transcribed": f"{spoken(self.seconds)} in {self.inputs:,} inputs, as {self.rows:,} rows",
                "languages": ", ".join(languages),
                "confidence": ", ".join(
                    f"{count:,} from {tenth}"
                    for tenth, count in sorted(self.confidence.items(), reverse=True)
                ),
                "dropped": self.dropped and f"{self.dropped:,} segments of lower confidence",
                "changed": self.changed and f"{self.changed:,} rows; the column changed marks them",
                "failed": [f"{count:,}: {cause}" for cause, count in self.failures.most_common(_SHOWN)],
                "cost": f"{self.cpu_seconds / 3600:.2f} core-hours",
            }
        )
