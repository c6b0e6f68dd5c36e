"""Show the whole pipeline on the synthetic speech that comes with the package."""

import tempfile
from pathlib import Path

from soundalike.jobs.build import build
from soundalike.jobs.evaluate import evaluate
from soundalike.scoring.evaluation import Evaluation

SPEECH = Path(__file__).parent / "data" / "demo"


def demo(*, workers: int | None = None, address: str | None = None) -> Evaluation:
    """Build a small store in a temporary folder, and recognise three voices that it lacks."""
    with tempfile.TemporaryDirectory(prefix="soundalike-demo-") as folder:
        build(SPEECH / "train.tsv", store=folder, front_end="mfcc", workers=workers, address=address)
        return evaluate(SPEECH / "test.tsv", store=folder, workers=workers, address=address)
