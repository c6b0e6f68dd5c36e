import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike.report.axes import rate_axis, setting_axis, time_axis


def labels(axis):
    return [label for _, label in axis.ticks]


def test_rates_get_round_labels():
    assert labels(rate_axis([0.031, 0.118])) == ["2%", "4%", "6%", "8%", "10%", "12%"]
    assert labels(rate_axis([0.0])) == ["0%", "1%"]


@given(st.lists(st.integers(0, 10**6).map(lambda n: n / 1000), min_size=1, max_size=5))
def test_every_value_lies_on_its_axis(values):
    for axis in (rate_axis(values), time_axis(values), setting_axis(values)):
        assert all(-1e-6 <= axis.position(value) <= 1 + 1e-6 for value in values)
        assert len(set(labels(axis))) == len(axis.ticks) <= 11


@pytest.mark.parametrize(
    ("values", "log"),
    [([1, 10, 100], True), ([1, 2, 4, 8], True), ([1, 5, 10, 15], False), ([0, 1, 100], False)],
)
def test_a_setting_is_logarithmic_where_that_spaces_it_better(values, log):
    assert setting_axis(values).log is log


def test_crowded_labels_are_dropped():
    assert labels(setting_axis([0, 1, 2, 50, 100])) == ["0", "50", "100"]
