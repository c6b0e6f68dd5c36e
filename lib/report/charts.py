"""A sweep's charts as plain geometry, which ``data/charts.html`` draws."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from soundalike.report.axes import Axis, rate_axis, setting_axis, time_axis
from soundalike.report.wording import duration, percent, value_text

MAX_SERIES = 6  # the style sheet has this many colours


@dataclass(frozen=True)
class Measurement:
    """What the charts need to know of one cell."""

    name: str
    settings: Mapping[str, object]
    wer: float
    cpu_seconds: float


@dataclass(frozen=True)
class Point:
    x: float
    y: float
    note: str


@dataclass(frozen=True)
class Series:
    name: str
    points: list[Point]
    joined: bool


@dataclass(frozen=True)
class Chart:
    """With ``rows``, the y axis lists names, and the word error rate runs along x."""

    title: str
    x_label: str
    x: Axis
    y: Axis
    series: list[Series]
    caption: str = ""
    rows: bool = False


def varying_settings(settings: Sequence[Mapping[str, object]]) -> list[str]:
    """The names whose value is not the same everywhere, in order of first appearance."""
    names = dict.fromkeys(name for each in settings for name in each)
    return [name for name in names if len({_label(each, name) for each in settings}) > 1]


def setting_charts(measurements: Sequence[Measurement]) -> list[Chart]:
    """Word errors against each setting that takes several values."""
    charts = []
    for name in varying_settings([each.settings for each in measurements]):
        having = [each for each in measurements if name in each.settings]
        if len(_grouped(having, name)) > 1:
            charts.append(_setting_chart(having, name))
    return charts


def cost_chart(measurements: Sequence[Measurement]) -> Chart:
    """Word errors against CPU time, with a line through the cells that no faster cell matches."""
    front: list[Point] = []
    others: list[Point] = []
    for each in sorted(measurements, key=lambda each: (each.cpu_seconds, each.wer)):
        note = f"{each.name}: {percent(each.wer, 2)} in {duration(each.cpu_seconds)}"
        (others if front and front[-1].y <= each.wer else front).append(
            Point(each.cpu_seconds, each.wer, note)
        )
    series = [Series("best for their time", front, joined=True), Series("other cells", others, joined=False)]
    return Chart(
        title="CPU time",
        x_label="CPU seconds",
        x=time_axis([each.cpu_seconds for each in measurements]),
        y=rate_axis([each.wer for each in measurements]),
        series=[each for each in series if each.points],
    )


def _setting_chart(measurements: Sequence[Measurement], name: str) -> Chart:
    numbers = _numbers(measurements, name)
    labels = list(_grouped(measurements, name))
    second = _second_setting(measurements, name)
    groups = _grouped(measurements, second) if second is not None else {"": list(measurements)}

    series = []
    for index, (value, group) in enumerate(groups.items()):
        points = []
        for label, rivals in _grouped(group, name).items():
            best = min(rivals, key=lambda each: each.wer)
            note = f"{best.name}: {percent(best.wer, 2)}"
            if numbers:
                points.append(Point(numbers[label], best.wer, note))
            else:
                nudge = 0.08 * (index - (len(groups) - 1) / 2)  # so that equal rates do not hide each other
                points.append(Point(best.wer, labels.index(label) + nudge, note))
        series.append(Series(f"{second} = {value}" if value else "", points, joined=bool(numbers)))

    drawn = [point for each in series for point in each.points]
    caption = "Each point is the best cell over the other settings." if len(drawn) < len(measurements) else ""
    if numbers:
        rates = rate_axis([point.y for point in drawn])
        return Chart(name, name, setting_axis(numbers.values()), rates, series, caption)
    names = Axis(len(labels) - 0.6, -0.7, tuple(enumerate(labels)))
    rates = rate_axis([point.x for point in drawn])
    return Chart(name, "word error rate", rates, names, series, caption, rows=True)


def _second_setting(measurements: Sequence[Measurement], first: str) -> str | None:
    """Of the other settings with few enough values to colour, the one that moves the error rate most."""
    effects = {}
    for name in varying_settings([each.settings for each in measurements]):
        groups = _grouped(measurements, name).values()
        crossed = any(len(_grouped(group, first)) > 1 for group in groups)
        if crossed and len(groups) <= MAX_SERIES:
            best = [min(each.wer for each in group) for group in groups]
            effects[name] = max(best) - min(best)
    return max(effects, key=lambda name: effects[name], default=None)


def _grouped(measurements: Sequence[Measurement], name: str) -> dict[str, list[Measurement]]:
    """By the setting's label: numbers in rising order, anything else in the sweep's order."""
    groups = defaultdict(list)
    for each in measurements:
        groups[_label(each.settings, name)].append(each)
    numbers = _numbers(measurements, name)
    return {label: groups[label] for label in sorted(groups, key=lambda label: numbers.get(label, 0))}


def _numbers(measurements: Sequence[Measurement], name: str) -> dict[str, float]:
    """The value behind each label, or nothing unless all are finite numbers."""
    numbers = {}
    for each in measurements:
        value = each.settings.get(name)
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            return {}
        numbers[value_text(value)] = float(value)
    return numbers


def _label(settings: Mapping[str, object], name: str) -> str:
    return value_text(settings[name]) if name in settings else "(not set)"
