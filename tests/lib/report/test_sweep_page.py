from soundalike.report.sweep import Cell, sweep_page
from soundalike.scoring.evaluation import Evaluation, ScoredUtterance


def cell(name, wrong, *, corpus="dev", size=100, **settings):
    utterances = tuple(
        ScoredUtterance(f"u{n}", f"s{n % 4}", "fm"[n % 2], ("yes",), ("no" if n < wrong else "yes",))
        for n in range(size)
    )
    return Cell(name, corpus, settings, Evaluation(utterances, "knn", 60, 2), None, 100 - wrong, 1500)


def test_cells_are_ranked_plotted_and_compared_within_their_corpus(show, rows, markup):
    cells = [
        cell("poor", 40, k=1, **{markup: markup}),
        cell("best", 10, k=100, **{markup: "plain"}),
        cell(markup, 11, k=10, **{markup: "plain"}),
        cell("alone", 5, corpus=markup, k=1),
        Cell("broken", "dev", {"k": markup}, None, markup, 0, 0),
    ]
    page = show(sweep_page(cells, title=markup, versions={"numpy": markup}))

    best, second, poor = rows("#corpus-1 .ranking tbody tr")
    assert best[:3] == ["1", "best", "10.00%"]
    assert second[1:3] == [markup, "11.00%"]
    assert poor[5:] == ["+30.00", "0.001", "1", markup, "60.0 s", "1,500 MB"]
    assert page.locator(".ranking .worse").count() == 1
    assert rows(".pairs tbody tr")[0][3] == "\N{MINUS SIGN}30.00 p 0.001"
    assert [row[1] for row in rows("#corpus-2 .ranking tbody tr")] == ["alone"]
    assert rows(".failures tbody tr") == [["broken", "dev", markup, f"{{k = {markup}}}"]]

    titles = page.locator(".chart h3").all_inner_texts()
    assert titles == [f"Word errors against {name}" for name in ("k", markup, "CPU time")]
    dots = page.locator(".chart").first.locator("circle")
    boxes = sorted((box["x"], box["y"]) for box in (dot.bounding_box() for dot in dots.all()))
    (left, highest), (middle, _), (right, lowest) = boxes
    assert abs((middle - left) - (right - middle)) < 1  # 1, 10 and 100 on a log axis
    assert highest < lowest

    page.click(".ranking a:text-is('poor')")
    assert rows("details[open] .confusions tbody tr") == [["yes", "no", "40"]]
    assert page.locator("details[open] .speakers tr").count() == 4


def test_two_hundred_cells_make_a_small_page():
    cells = [cell(f"cell-{n}", n % 20, size=20, k=n // 10, beam=n % 10) for n in range(200)]
    html = sweep_page(cells, title="large", versions={})
    assert "Ranking of 200 cells" in html
    assert "the best 24 cells in detail" in html
    assert len(html) < 1_000_000


def test_cells_scored_on_other_utterances_are_not_paired():
    html = sweep_page([cell("a", 1), cell("b", 9, size=50)], title="t", versions={})
    assert "other utterances" in html


def test_a_sweep_with_no_result_still_has_a_page():
    assert "0 cells" in sweep_page([], title="t", versions={})
    assert "disk full" in sweep_page([Cell("a", "dev", {}, None, "disk full", 0, 0)], title="t", versions={})
