from collections import Counter

import numpy as np

from soundalike.report import evaluation as report
from soundalike.report.evaluation import evaluation_page
from soundalike.scoring.evaluation import Evaluation, ScoredUtterance


def test_the_page_shows_the_errors_and_keeps_markup_as_text(show, rows, markup):
    utterances = (
        ScoredUtterance("a1", "ann", "f", ("go", "back", "now"), ("go", "back", "now")),
        ScoredUtterance("a2\udcff", "ann", "f", ("call", "five", "two"), ("call", markup, "two", "oh")),
        ScoredUtterance(markup, markup, "m", ("turn", "left"), ("turn",), error=markup),
    )
    evaluation = Evaluation(utterances, markup, 9, 1, {markup: 0.123456})
    page = show(evaluation_page(evaluation, title=markup, settings={markup: [markup, True]}))

    assert page.title() == page.inner_text("h1") == markup
    assert page.locator(".figures b").all_inner_texts() == ["50.0%", "145.5%", "1", "2", "1"]
    assert "resampling utterances" in page.inner_text(".headline")
    assert rows(".genders tr")[0] == ["female", "33.3%", "", "6", "1", "0", "1"]
    assert rows(".speakers tr")[0] == [markup, "100.0%", "", "2", "0", "2", "0"]
    assert rows(".confusions tbody tr") == [["nothing", "oh", "1"], ["five", markup, "1"]]
    assert not page.locator("dd").first.is_visible()
    page.click("summary")
    assert page.locator("dd").all_inner_texts() == ["0.1235", f"[{markup}, true]"]
    assert page.locator("li b").all_inner_texts() == [markup, "a2?", "a1"]
    assert page.locator("li del").all_inner_texts() == ["turn", "left", "five"]
    assert page.locator("li ins").all_inner_texts() == [markup, "oh"]
    assert page.inner_text("li .cause") == f"Failed: {markup}"

    backgrounds = []
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        backgrounds.append(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert backgrounds == ["rgb(246, 246, 250)", "rgb(16, 16, 25)"]


def test_the_worst_utterances_play_and_unknown_words_are_named(show, markup, monkeypatch):
    monkeypatch.setattr(report, "MAX_SECONDS", 4)
    seconds = {"right": 1, "bad": 2, "worst": 3}
    utterances = tuple(ScoredUtterance(name, None, None, ("a",) * n, ("a",)) for name, n in seconds.items())
    page = show(
        evaluation_page(
            Evaluation(utterances, "knn", 6, 1),
            title="sounds",
            settings={},
            unknown=Counter({"b": 1, markup: 2}),
            samples_of=lambda name: np.full(16000 * seconds[name], 0.1),
        )
    )
    assert page.inner_text(".unknown h3") == "Unknown words: 50.0% of those said"
    assert page.locator(".unknown span").all_inner_texts() == [f"{markup} \u00d72", "b"]
    assert page.locator("li:has(.play) b").all_inner_texts() == ["worst", "bad"]
    for name in ("bad", "worst"):
        page.click(f"li:has-text('{name}') .play")
        page.wait_for_function(
            f"() => player.currentTime > 0 && Math.round(player.duration) == {seconds[name]}"
        )


def test_ten_thousand_transcripts_can_be_paged_and_searched(show):
    utterances = tuple(
        ScoredUtterance(f"u{n:04}", None, None, ("turn", "left"), ("turn", "left" if n % 500 else "right"))
        for n in range(10_000)
    )
    html = evaluation_page(Evaluation(utterances, "knn", 9, 1), title="large", settings={})
    assert len(html) < 2_000_000
    page = show(html)
    shown = page.locator("li:not([hidden]) b")
    assert shown.count() == 50
    page.click(".more")
    assert page.inner_text("output") == "200 of 10,000 shown"
    page.fill("[type=search]", "U9999")
    assert shown.all_inner_texts() == ["u9999"]
    page.fill("[type=search]", "")
    page.check("[type=checkbox]")
    assert shown.count() == 20


def test_the_page_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(report, "MAX_TRANSCRIPTS", 1)
    utterances = tuple(ScoredUtterance(name, name, None, (), ()) for name in "abc")
    html = evaluation_page(Evaluation(utterances, "knn", 0, 0), title="silence", settings={})
    assert "Not in this page: 2 utterances" in html
    assert "Not shown: 2 speakers" in html
