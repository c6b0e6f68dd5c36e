import re
from itertools import pairwise

import numpy as np
import pytest
from playwright.sync_api import expect

from soundalike.report.explanation import CitedSpan, ExplainedWord, Explanation, explanation_page

# The pitch of each embedded clip in Hz, from the browser's own decoder.
PITCHES = """buttons => Promise.all(buttons.map(async button => {
    const bytes = Uint8Array.from(atob(button.dataset.audio.split(",")[1]), letter => letter.charCodeAt(0));
    const sound = await new OfflineAudioContext(1, 1, 16000).decodeAudioData(bytes.buffer);
    const part = sound.getChannelData(0).slice(1600, 3200);
    return 10 * part.filter((sample, n) => sample > 0 && part[n - 1] <= 0).length;
}))"""
RECORD_PLAYED = """() => {
    window.played = [];
    const note = () => played.push(document.querySelector(".playing").ariaLabel);
    document.addEventListener("ended", note, {capture: true});
}"""


def tone(hertz, seconds):
    return (0.3 * np.sin(2 * np.pi * hertz * np.arange(round(16000 * seconds)) / 16000)).astype(np.float32)


def test_words_show_and_play_their_sources(show, markup):
    sources = (
        CitedSpan("ann-1", "ann", "f", "enter", 0.2, 0.5, tone(900, 0.3)),
        CitedSpan(markup, markup, markup, markup, 1.0, 1.3, None),
    )
    words = (
        ExplainedWord("enter", 0.0, 0.4, 0.97, ((markup, 0.02),), sources, (0.25,)),
        ExplainedWord(markup, 0.4, 1.0, 0.31),
    )
    samples = np.concatenate([tone(300, 0.4), tone(600, 0.6)])
    page = show(explanation_page(Explanation(markup, samples, markup, words)))

    assert page.locator(".word h2").all_inner_texts() == ["enter", markup]
    assert page.locator(".confidence").all_inner_texts() == ["97%", "31%"]
    assert page.locator(".rival span").all_inner_texts() == [markup, "2%"]
    kept, moved = page.locator(".source").all()
    expect(kept).to_contain_text("ann female")
    expect(moved).to_contain_text("recording has moved")
    assert moved.locator("q").inner_text() == markup
    assert moved.locator("button").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [900, 64]

    picture, change = page.locator(".spectrogram").bounding_box(), page.locator(".change").bounding_box()
    second_word = page.locator(".extent").last.bounding_box()
    assert (change["x"] - picture["x"]) / picture["width"] == pytest.approx(0.25, abs=0.005)
    assert (second_word["x"] - picture["x"]) / picture["width"] == pytest.approx(0.4, abs=0.005)

    assert page.locator(".play").evaluate_all(PITCHES) == pytest.approx([300, 300, 900, 600], abs=15)
    page.evaluate(RECORD_PLAYED)
    for compare in (True, False):
        page.set_checked("#compare", compare)
        kept.locator("button").click()
        expect(page.locator(".playing")).to_have_count(0)
    assert page.evaluate("played") == ["Play enter from the input", "Play ann-1", "Play ann-1"]
    page.click("#whole")
    expect(page.locator(".playhead")).to_be_visible()


def test_empty_input_and_empty_spans_still_play(show):
    nothing = np.zeros(0, np.float32)
    word = ExplainedWord("a", 0, 0, 0.5, sources=(CitedSpan("u", None, None, "", 0, 0, nothing),))
    page = show(explanation_page(Explanation("empty", nothing, "knn", (word,))))
    page.evaluate(RECORD_PLAYED)
    page.click(".source button")
    expect(page.locator(".playing")).to_have_count(0)
    assert page.evaluate("played") == ["Play a from the input", "Play u"]


@pytest.mark.parametrize(
    ("starts", "seconds", "words_per_line"),
    [
        ([], 1, [0]),
        ([0.5 * n for n in range(7)], 4, [3, 4]),
        ([3, 9], 13, [0, 1, 0, 1, 0]),
        ([0, 2.6], 5.2, [1, 1]),
    ],
)
def test_lines_cover_the_whole_input(starts, seconds, words_per_line):
    words = tuple(ExplainedWord("go", start, start + 0.5, 0.9) for start in starts)
    html = explanation_page(Explanation("long", tone(300, seconds), "hmm", words))
    lines = html.split('<section class="line')[1:]
    assert [line.count("<article") for line in lines] == words_per_line
    spans = [tuple(map(float, span)) for span in re.findall(r'data-start="(.+?)" data-end="(.+?)"', html)]
    assert (spans[0][0], spans[-1][1]) == pytest.approx((0, seconds))
    assert all(before[1] == after[0] for before, after in pairwise(spans))
