"""Speech recognition by example. The names here are the whole public API; each is imported on first use."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from soundalike.errors import ClusterError, InputError, SoundalikeError, StoreError
    from soundalike.jobs.add import add
    from soundalike.jobs.align import align
    from soundalike.jobs.build import build
    from soundalike.jobs.change import Change
    from soundalike.jobs.check import check
    from soundalike.jobs.demo import demo
    from soundalike.jobs.download import download
    from soundalike.jobs.evaluate import evaluate
    from soundalike.jobs.explain import explain
    from soundalike.jobs.forget import forget
    from soundalike.jobs.index import index
    from soundalike.jobs.info import StoreInfo, info
    from soundalike.jobs.recogniser import Recogniser
    from soundalike.jobs.refit import refit
    from soundalike.jobs.review import review
    from soundalike.jobs.search import search
    from soundalike.jobs.serve import serve
    from soundalike.jobs.sweep import sweep
    from soundalike.jobs.transcribe import transcribe
    from soundalike.jobs.upgrade import upgrade
    from soundalike.jobs.validate import validate
    from soundalike.report.sweep import Cell
    from soundalike.scoring.edits import ErrorCounts
    from soundalike.scoring.evaluation import Evaluation, ScoredUtterance
    from soundalike.transcripts.hits import Hit
    from soundalike.transcripts.transcript import Exemplar, Transcript, Word

__version__ = "0.1.0"

# These libraries report to their makers unless told not to before they are imported. Every process that
# runs any of this package, a cluster's workers too, comes through here first.
os.environ.update(ORT_DISABLE_TELEMETRY="1", HF_HUB_DISABLE_TELEMETRY="1")

_TYPES = {
    "errors": ("ClusterError", "InputError", "SoundalikeError", "StoreError"),
    "jobs.change": ("Change",),
    "jobs.info": ("StoreInfo",),
    "jobs.recogniser": ("Recogniser",),
    "report.sweep": ("Cell",),
    "scoring.edits": ("ErrorCounts",),
    "scoring.evaluation": ("Evaluation", "ScoredUtterance"),
    "transcripts.hits": ("Hit",),
    "transcripts.transcript": ("Exemplar", "Transcript", "Word"),
}
__all__ = [
    "Cell",
    "Change",
    "ClusterError",
    "ErrorCounts",
    "Evaluation",
    "Exemplar",
    "Hit",
    "InputError",
    "Recogniser",
    "ScoredUtterance",
    "SoundalikeError",
    "StoreError",
    "StoreInfo",
    "Transcript",
    "Word",
    "add",
    "align",
    "build",
    "check",
    "demo",
    "download",
    "evaluate",
    "explain",
    "forget",
    "index",
    "info",
    "refit",
    "review",
    "search",
    "serve",
    "sweep",
    "transcribe",
    "upgrade",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((module for module, names in _TYPES.items() if name in names), f"jobs.{name}")
    return getattr(import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return __all__
