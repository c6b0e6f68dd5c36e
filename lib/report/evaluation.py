"""The page of one evaluation."""

from collections.abc import Mapping

from soundalike.report.breakdown import break_down
from soundalike.report.rendering import render
from soundalike.scoring.bootstrap import interval, resampling_unit
from soundalike.scoring.evaluation import Evaluation

MAX_TRANSCRIPTS = 20_000  # about 10 MB of page


def evaluation_page(evaluation: Evaluation, *, title: str, settings: Mapping[str, object]) -> str:
    """One self-contained HTML page: the error rate, its interval, where the errors lie, the transcripts."""
    return render(
        "evaluation.html",
        title=title,
        evaluation=evaluation,
        settings=settings,
        interval=interval(evaluation.utterances),
        unit=resampling_unit(evaluation.utterances),
        breakdown=break_down(evaluation, limit=MAX_TRANSCRIPTS),
    )
