"""The page of a sweep: its cells ranked, plotted and compared, corpus by corpus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from soundalike.errors import InputError
from soundalike.report.axes import Axis, rate_axis
from soundalike.report.breakdown import Breakdown, break_down
from soundalike.report.charts import Chart, Measurement, cost_chart, setting_charts, varying_settings
from soundalike.report.rendering import render
from soundalike.scoring.bootstrap import Paired, interval, paired, resampling_unit
from soundalike.scoring.detection import Detection
from soundalike.scoring.evaluation import Evaluation

# These bound the page's size, whatever the numbers of cells and utterances.
COMPARED_CELLS = 8
DETAILED_CELLS = 24
DETAILED_ROWS = 2400  # transcripts of one corpus, shared among its detailed cells


@dataclass(frozen=True)
class Cell:
    """One combination of settings on one corpus. A cell that failed has an ``error`` and no evaluation."""

    name: str
    corpus: str
    settings: Mapping[str, object]
    evaluation: Evaluation | None
    error: str | None
    cpu_seconds: float
    peak_memory_mb: float
    detection: Detection | None = None  # of a search, in place of an evaluation


@dataclass(frozen=True)
class _RankedCell:
    cell: Cell
    interval: tuple[float, float]
    against_best: Paired | None
    breakdown: Breakdown | None


@dataclass(frozen=True)
class _Section:
    """The finished cells of one corpus."""

    corpus: str
    ranking: list[_RankedCell]
    unit: str
    axis: Axis
    varying: list[str]
    charts: list[Chart]
    pairs: list[list[Paired | None]]  # [row][column] of the best cells: row minus column


def sweep_page(cells: Sequence[Cell], *, title: str, versions: Mapping[str, str]) -> str:
    """One self-contained HTML page. Cells are compared only with cells of the same corpus."""
    finished: dict[str, list[tuple[Cell, Evaluation]]] = {}
    for cell in cells:
        if cell.evaluation is not None:
            finished.setdefault(cell.corpus, []).append((cell, cell.evaluation))
    return render(
        "sweep.html",
        title=title,
        cells=cells,
        sections=[_section(corpus, results) for corpus, results in finished.items()],
        failed=[cell for cell in cells if cell.evaluation is None],
        versions=versions,
    )


def _section(corpus: str, results: Sequence[tuple[Cell, Evaluation]]) -> _Section:
    ranked = sorted(results, key=lambda result: (result[1].wer, result[0].cpu_seconds))
    _, best = ranked[0]
    limit = DETAILED_ROWS // min(len(ranked), DETAILED_CELLS)
    ranking = [
        _RankedCell(
            cell=cell,
            interval=interval(evaluation.utterances),
            against_best=_compare(evaluation, best) if place else None,
            breakdown=break_down(evaluation, limit=limit) if place < DETAILED_CELLS else None,
        )
        for place, (cell, evaluation) in enumerate(ranked)
    ]
    measurements = [
        Measurement(cell.name, cell.settings, evaluation.wer, cell.cpu_seconds)
        for cell, evaluation in results
    ]
    return _Section(
        corpus=corpus,
        ranking=ranking,
        unit=resampling_unit(best.utterances),
        axis=rate_axis([end for each in ranking for end in each.interval]),
        varying=varying_settings([cell.settings for cell, _ in results]),
        charts=[*setting_charts(measurements), cost_chart(measurements)] if len(results) > 1 else [],
        pairs=_all_pairs([evaluation for _, evaluation in ranked[:COMPARED_CELLS]]),
    )


def _all_pairs(evaluations: Sequence[Evaluation]) -> list[list[Paired | None]]:
    pairs: list[list[Paired | None]] = [[None] * len(evaluations) for _ in evaluations]
    for better, worse in combinations(range(len(evaluations)), 2):
        if pair := _compare(evaluations[worse], evaluations[better]):
            pairs[worse][better] = pair
            pairs[better][worse] = replace(pair, difference=-pair.difference, low=-pair.high, high=-pair.low)
    return pairs


def _compare(a: Evaluation, b: Evaluation) -> Paired | None:
    """None for cells that were scored on different utterances."""
    try:
        return paired(a.utterances, b.utterances)
    except InputError:
        return None
