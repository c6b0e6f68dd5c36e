"""The page of one evaluation."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from soundalike.audio.read import RATE
from soundalike.report.breakdown import break_down
from soundalike.report.media import audio_url
from soundalike.report.rendering import render
from soundalike.scoring.bootstrap import interval, resampling_unit
from soundalike.scoring.evaluation import Evaluation

MAX_TRANSCRIPTS = 20_000  # about 10 MB of page
MAX_SECONDS = 3600  # of audio, about 20 MB


def evaluation_page(
    evaluation: Evaluation,
    *,
    title: str,
    settings: Mapping[str, object],
    unknown: Counter[str] | None = None,
    samples_of: Callable[[str], np.ndarray | None] = lambda _: None,
) -> str:
    """One self-contained HTML page: the error rate, its interval, where the errors lie, the transcripts.

    ``unknown`` counts the words that the store lacks. ``samples_of`` gives an utterance's audio by its id.
    """
    breakdown, sounds, seconds = break_down(evaluation, limit=MAX_TRANSCRIPTS), {}, 0.0
    for row in breakdown.transcripts:
        if seconds < MAX_SECONDS and (samples := samples_of(row.utterance.id)) is not None:
            sounds[row.utterance.id], seconds = audio_url(samples), seconds + len(samples) / RATE
    return render(
        "evaluation.html",
        title=title,
        evaluation=evaluation,
        settings=settings,
        interval=interval(evaluation.utterances),
        unit=resampling_unit(evaluation.utterances),
        breakdown=breakdown,
        unknown=unknown,
        sounds=sounds,
    )
