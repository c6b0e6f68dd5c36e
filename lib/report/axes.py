"""Axes of charts: where a value lies, and which values get a label."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import pairwise

_LABEL_ROOM = 0.11  # of the axis's length


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]  # value and label
    log: bool = False

    def position(self, value: float) -> float:
        """0 at the low end and 1 at the high end."""
        if self.low == self.high:
            return 0.5
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def round_steps(low: float, high: float, count: int) -> list[float]:
    """About ``count`` steps of 1, 2 or 5 times a power of ten, from ``low`` or less to ``high`` or more."""
    rough = (high - low) / count or abs(high) / 10 or 0.01
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    first, last = math.floor(round(low / step, 9)), math.ceil(round(high / step, 9))
    return [multiple * step for multiple in range(first, max(last, first + 1) + 1)]


def rate_axis(rates: Collection[float]) -> Axis:
    """Fractions, labelled as percentages."""
    return _labelled(round_steps(min(rates), max(rates), 5), lambda rate: f"{100 * rate:g}%")


def time_axis(seconds: Collection[float]) -> Axis:
    """Logarithmic when the times differ more than twentyfold."""
    low, high = min(seconds), max(seconds)
    log = low > 0 and high > 20 * low
    if log:
        steps = [10.0**power for power in range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)]
    else:
        steps = round_steps(low, high, 5)
    return _labelled(steps, "{:,.10g}".format, log=log)


def setting_axis(values: Collection[float]) -> Axis:
    """Labels the values that were tried. Logarithmic when they span a decade and that spaces them better."""
    tried = sorted(set(values))
    axis = Axis(tried[0], tried[-1], ())
    if tried[0] > 0 and tried[-1] >= 8 * tried[0]:
        log_axis = Axis(tried[0], tried[-1], (), log=True)
        axis = min(axis, log_axis, key=lambda option: _widest_gap(option, tried))
    labelled = [tried[0]]
    for value in tried[1:]:
        if axis.position(value) - axis.position(labelled[-1]) >= _LABEL_ROOM:
            labelled.append(value)
    return Axis(axis.low, axis.high, tuple((value, f"{value:g}") for value in labelled), axis.log)


def _widest_gap(axis: Axis, values: list[float]) -> float:
    return max(axis.position(right) - axis.position(left) for left, right in pairwise(values))


def _labelled(steps: list[float], label: Callable[[float], str], *, log: bool = False) -> Axis:
    return Axis(steps[0], steps[-1], tuple((step, label(step)) for step in steps), log)
