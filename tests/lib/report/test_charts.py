from soundalike.report.charts import Measurement, cost_chart, setting_charts


def measured(wer, cpu_seconds=1.0, **settings):
    return Measurement("cell", settings, wer, cpu_seconds)


def drawn(chart):
    return {series.name: [(point.x, point.y) for point in series.points] for series in chart.series}


def test_a_number_gets_a_line_for_each_value_of_a_second_setting():
    k, method = setting_charts(
        [
            measured(0.1, k=100, method="knn", beam=9),
            measured(0.3, k=1, method="knn", beam=9),
            measured(0.2, k=100, method="sparse", beam=9),
            measured(0.4, k=1, method="sparse", beam=9),
        ]
    )
    assert drawn(k) == {"method = knn": [(1, 0.3), (100, 0.1)], "method = sparse": [(1, 0.4), (100, 0.2)]}
    assert (k.rows, k.caption) == (False, "")
    assert method.rows
    assert method.y.ticks == ((0, "knn"), (1, "sparse"))
    assert [(wer, round(row)) for wer, row in drawn(method)["k = 1"]] == [(0.3, 0), (0.4, 1)]


def test_the_weightier_setting_is_the_series_and_the_rest_give_their_best():
    grid = [measured(a + b + 10 * c, a=a, b=b, c=c) for a in (0, 1) for b in (0, 1) for c in (0, 1)]
    chart = setting_charts(grid)[0]
    assert drawn(chart) == {"c = 0": [(0, 0), (1, 1)], "c = 1": [(0, 10), (1, 11)]}
    assert "best cell" in chart.caption


def test_switches_lists_and_infinity_are_names():
    for values in ([True, False], [[6], [6, 8]], [10, float("inf")], [10, None]):
        (chart,) = setting_charts([measured(0.1, x=value) for value in values])
        assert chart.rows


def test_a_cell_without_the_setting_is_left_out_of_its_chart():
    (chart,) = setting_charts([measured(0.1, k=1), measured(0.2, k=2), measured(0.9, only_here=1)])
    assert drawn(chart) == {"": [(1, 0.1), (2, 0.2)]}


def test_the_cost_line_joins_the_cells_that_no_faster_cell_matches():
    chart = cost_chart([measured(0.1, 90), measured(0.3, 1), measured(0.3, 5), measured(0.2, 100)])
    assert drawn(chart) == {
        "best for their time": [(1, 0.3), (90, 0.1)],
        "other cells": [(5, 0.3), (100, 0.2)],
    }
    assert chart.x.log
