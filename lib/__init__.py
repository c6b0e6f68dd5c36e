"""Speech recognition by example. The names here are the whole public API; each is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from soundalike.errors import ClusterError, InputError, SoundalikeError, StoreError
    from soundalike.jobs.build import Change, build
    from soundalike.jobs.demo import demo
    from soundalike.jobs.evaluate import evaluate
    from soundalike.jobs.info import StoreInfo, info
    from soundalike.jobs.sweep import sweep
    from soundalike.jobs.transcribe import transcribe
    from soundalike.report.sweep import Cell
    from soundalike.scoring.edits import ErrorCounts
    from soundalike.scoring.evaluation import Evaluation, ScoredUtterance
    from soundalike.transcripts.transcript import Exemplar, Transcript, Word

__version__ = "0.1.0"

_HOMES = {
    "errors": ("ClusterError", "InputError", "SoundalikeError", "StoreError"),
    "jobs.build": ("Change", "build"),
    "jobs.demo": ("demo",),
    "jobs.evaluate": ("evaluate",),
    "jobs.info": ("StoreInfo", "info"),
    "jobs.sweep": ("sweep",),
    "report.sweep": ("Cell",),
    "jobs.transcribe": ("transcribe",),
    "scoring.edits": ("ErrorCounts",),
    "scoring.evaluation": ("Evaluation", "ScoredUtterance"),
    "transcripts.transcript": ("Exemplar", "Transcript", "Word"),
}
__all__ = [
    "Cell",
    "Change",
    "ClusterError",
    "ErrorCounts",
    "Evaluation",
    "Exemplar",
    "InputError",
    "ScoredUtterance",
    "SoundalikeError",
    "StoreError",
    "StoreInfo",
    "Transcript",
    "Word",
    "build",
    "demo",
    "evaluate",
    "info",
    "sweep",
    "transcribe",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
