import numpy as np
import pytest

from soundalike.corpus.read import read_corpus
from soundalike.report.media import audio_url
from soundalike.report.review import Doubt, Reviewed, Source, review_page
from soundalike.transcripts.drafts import drafts_of
from soundalike.transcripts.transcript import Transcript, Word

SOUNDS = {seconds: audio_url(np.full(16000 * seconds, 0.1)) for seconds in (1, 4)}


def segment(name, *words):
    """Each word is its written form, its confidence and its doubt."""
    timed = (Word(text.lower(), n, n + 1, sure, (), text) for n, (text, sure, _) in enumerate(words))
    transcript = Transcript(name, f"/{name}.wav", tuple(timed), 4.0)
    return Reviewed(transcript, *drafts_of(transcript), name, SOUNDS[4], [doubt for *_, doubt in words])


@pytest.fixture
def opened(show, markup):
    doubt = Doubt(
        [("nine", 0.3), ("", 0.1)],
        [Source("five", markup, "ann", SOUNDS[1]), Source("five", "u", None, None)],
    )
    segments = [
        segment("sure", ("Stop.", 0.99, Doubt())),
        segment("unsure", ("𝄞Call", 0.9, Doubt()), ("five,", 0.4, doubt), ("Anne.", 0.7, Doubt())),
        segment("odd", (markup, 0.85, Doubt())),
    ]
    failed = [Transcript(markup, "", error=markup)]
    return show(review_page(segments, title=markup, table="fix.tsv", failed=failed))


def texts(page):
    return page.locator("textarea").evaluate_all("areas => areas.map(area => area.value)")


def press(page, keys):
    for key in keys.split():
        page.keyboard.press(key)


def test_correcting_from_the_keyboard_survives_a_reload_and_saves_the_checked(opened, markup, tmp_path):
    page = opened
    assert texts(page) == ["𝄞Call five, Anne.", markup, "Stop."] and page.is_disabled("#save")
    assert page.locator("mark").all_inner_texts() == ["five", "Anne"]
    press(page, "Tab")
    page.wait_for_function("() => player.currentTime > 0.4 && player.duration > 3")
    assert page.locator("#doubt button").all_inner_texts() == [
        "five40%",
        "nine30%",
        "nothing10%",
        f"▸ fiveann · {markup}",
        "fiveu",
    ]
    press(page, "Control+Enter")
    page.wait_for_function("() => player.currentTime > 0 && player.duration < 2")
    press(page, "ArrowDown ArrowDown")
    assert texts(page)[0] == "𝄞Call , Anne."
    press(page, "ArrowUp Tab")
    assert page.locator("mark").all_inner_texts() == ["Anne"]
    page.keyboard.type('"Ann"')
    press(page, "Enter End x PageDown Control+a")
    page.keyboard.type("=1+1")
    press(page, "Enter")

    page.reload()
    assert texts(page) == ['𝄞Call nine, "Ann".', markup + "x", "=1+1"]
    assert page.inner_text("#status") == "2 of 3 checked; 1 changed but not checked"
    with page.expect_download() as saving:
        press(page, "Control+s")
    saving.value.save_as(table := tmp_path / saving.value.suggested_filename)
    assert table.name == "fix.tsv" and "\t'=1+1\t" in table.read_text()
    assert [(u.id, u.audio, u.start, u.end, u.text) for u in read_corpus(table, pytest.fail)] == [
        ("sure", "/sure.wav", 0, 4, "=1+1"),
        ("unsure", "/unsure.wav", 0, 4, '𝄞Call nine, "Ann".'),
    ]


def test_a_long_list_is_drawn_as_it_is_reached_and_lost_storage_is_told(show, page):
    page.add_init_script("Storage.prototype.setItem = () => { throw new Error('full') }")
    show(
        review_page(
            [segment(f"u{n}", ("go", 1 - n / 1000, Doubt())) for n in range(900)],
            title="",
            table="a",
            failed=[],
        )
    )
    assert page.locator("li").count() == 40 and page.inner_text("li b") == "u899"
    page.select_option("#order", "time")
    assert page.inner_text("li b") == "u0" and page.is_hidden("#unkept")
    press(page, "Enter")
    assert page.is_visible("#unkept")
    page.locator("li").last.scroll_into_view_if_needed()
    page.wait_for_function("() => document.querySelectorAll('li').length > 80")
