"""Text beside audio, as other tools write it."""

import shutil

import pytest
from speech import TRAIN

from soundalike.corpus.read import read_corpus, read_inputs
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError

SAID, OTHER = [(0, 2, "enter nine")], [(0, 2, "tapez neuf")]
WORDS, PHONES = [(0, 1, "enter"), (1, 2, "nine")], [(0.2, 1, "E"), (1, 1.8, "n")]
SRT = "1\n00:00:01,000 --> 00:00:02,000\nEnter 9.\n"


def spans(location):
    return [(one.start, one.end, one.text, one.speaker) for one in read_corpus(location, pytest.fail)]


def grid(tiers):
    lines = [f'"ooTextFile" "TextGrid" 0 9 {len(tiers)}']
    for name, intervals in tiers.items():
        lines.append(f'"IntervalTier" "{name}" 0 9 {len(intervals)}')
        lines += [f'{start} {end} "{text}"' for start, end, text in intervals]
    return "\n".join(lines)


def cues(*timed):
    return "WEBVTT\n\n" + "".join(f"00:{a:06.3f} --> 00:{b:06.3f}\n{text}\n\n" for a, b, text in timed)


@pytest.mark.parametrize(
    ("tiers", "speaker"),
    [
        ({"ref@A": [(0, 2, "r.1")], "tx@A": SAID, "wd@A": WORDS, "mb@A": WORDS, "ft@A": OTHER}, "A"),
        ({"ORT-MAU": WORDS, "KAN-MAU": WORDS, "MAS": PHONES, "MAU": PHONES}, None),
        ({"Transcription": SAID, "Phrase Free Translation": OTHER, "Phonetic transcription": PHONES}, None),
        ({"A_phrase-segnum-en": OTHER, "A_Transcription-txt-xx": SAID, "A_word-txt-xx": WORDS}, "A"),
        ({"X [v]": SAID, "X [fr]": OTHER, "X [nv]": PHONES}, "X"),
        ({"French": OTHER, "orthography": SAID, "layer": PHONES, "text": SAID}, None),
        ({"French": OTHER, "words": WORDS}, None),
        ({"MB": SAID, "MB - words": WORDS, "MB - phones": PHONES}, "MB"),
    ],
)
def test_other_layers_are_not_speakers(lay_out, tiers, speaker):
    assert spans(lay_out({"a.TextGrid": grid(tiers)}, "a.wav")) == [(0, 2, "enter nine", speaker)]


def test_named_speakers_may_talk_at_once(lay_out):
    folder = lay_out({"a.TextGrid": grid({"tx@A": SAID, "tx@B": OTHER})}, "a.wav")
    assert spans(folder) == [(0, 2, "enter nine", "A"), (0, 2, "tapez neuf", "B")]


@pytest.mark.parametrize("names", [("English", "French"), ("text", "sentence"), ("phones", "gloss")])
def test_tiers_that_leave_doubt_are_listed(lay_out, names):
    with pytest.raises(InputError, match="which of the tiers '{}', '{}'".format(*names)):
        spans(lay_out({"a.TextGrid": grid(dict(zip(names, (SAID, OTHER), strict=True)))}, "a.wav"))


YOUTUBE = cues(
    (0, 2, " \ngo<00:00:01.000><c> on</c>"),
    (2, 2.01, "go on\n "),
    (2.01, 4, "go on\ngo<00:00:03.000><c> on</c>"),
    (4, 4.01, "go on\n "),
    (4.01, 6, "go on\nstop"),
)


@pytest.mark.parametrize(
    "captions",
    [
        YOUTUBE,
        YOUTUBE.replace("\n \n", "\n\n"),
        cues((0, 2, "go on"), (2, 4, "go on\ngo on"), (4, 6, "go on\ngo on\nstop")),
        cues((0, 1, "go"), (1, 2, "go on"), (2, 3, "go"), (3, 4, "go on"), (4, 6, "stop")),
        cues(
            (0, 1, "<u>go</u> on"),
            (1, 2, "go <u>on</u>"),
            (2, 3, "<u>go</u> on"),
            (3, 4, "go <u>on</u>"),
            (4, 6, "stop"),
        ),
        cues((0, 4, "go on"), (2, 6, "go on"), (4, 6, "stop")),
        cues((0, 2, "go on"), (2, 4, "go on"), (4, 6, "stop")),
        cues((0, 2, "Ann Lee: go on"), (2, 4, "Bob: go on"), (4, 6, "Ann Lee: stop")),
    ],
    ids=["youtube", "trimmed", "roll-up", "growing", "karaoke", "lingering", "plain", "meeting"],
)
def test_each_style_of_caption_gives_what_was_said_once(lay_out, captions):
    found = spans(lay_out({"a.vtt": captions}, "a.wav"))
    assert [(round(start), end, text) for start, end, text, _ in found] == [
        (0, 2, "go on"),
        (2, 4, "go on"),
        (4, 6, "stop"),
    ]


@pytest.mark.parametrize(
    "name", ["a.1.en.srt", "a.1.pt-BR.srt", "a.1.eng.forced.SRT", "a.1.wav.en.srt", "a.1.en.txt"]
)
def test_a_language_in_the_name(lay_out, name):
    folder = lay_out({name: "Enter 9." if name.endswith("txt") else SRT, "a.1.log.txt": "no"}, "a.1.wav")
    for location in (folder, folder / name, folder / "a.1.wav"):
        assert [(one.audio, one.text) for one in read_corpus(location, pytest.fail)] == [
            (f"{folder}/a.1.wav", "Enter 9.")
        ]


def test_between_languages_the_user_chooses(lay_out):
    folder = lay_out({"a.de.srt": SRT.replace("Enter", "Drücke"), "a.en.srt": SRT}, "a.wav")
    with pytest.raises(InputError, match=r"several languages \(a.de.srt, a.en.srt\)"):
        spans(folder)
    assert spans(folder / "a.en.srt") == [(1, 2, "Enter 9.", None)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "enter {}"),
        ("a.en.vtt", cues((0, 3, "enter {}"))),
        ("t.csv", "audio,text\na.wav,enter {}"),
        ("a.stm", "a 1 ann 0 3 enter {}"),
    ],
)
def test_two_annotations_that_differ_are_pointed_out(lay_out, name, text):
    assert len(spans(lay_out({"a.srt": SRT, name: text.format("nine")}, "a.wav"))) == 1
    warnings = []
    folder = lay_out({name: text.format("five")})
    assert [one.text for one in read_corpus(folder, warnings.append)] == ["Enter 9."]
    [warning] = warnings
    assert name in warning and ("a.srt" in warning or "a.wav" in warning)
    assert spans(folder / name)[0][2] == "enter five"


@pytest.mark.parametrize("names", [("ann", "bob"), ("speaker 1", "speaker 2"), ("2024-01-05", "2024-01-06")])
def test_folders_of_untranscribed_speech_are_not_words(tmp_path, names):
    for number, utterance in enumerate(read_corpus(TRAIN, pytest.fail)[:8]):
        (tmp_path / names[number % 2]).mkdir(exist_ok=True)
        shutil.copy(utterance.audio, tmp_path / names[number % 2])
    with pytest.raises(InputError, match="8 audio files but no text"):
        spans(tmp_path)
    assert len(read_inputs([tmp_path], pytest.fail)) == 8


STM = """\
;; LABEL "F" "Female" ""
call A ann 0.5 2 <O,F> { okay / ok } (uh) go
call A inter_segment_gap 2 3 <o,,unknown>
call A ann 3 4 ignore_time_segment_in_scoring

call\tB\tbob\t0.5\t1,5\t<o,f0,male>\tno { um / @ }
my%20talk 1 cy 1 2 yes
"""


@pytest.mark.parametrize("name", ["stm/a.stm", "stm", ""])
def test_stm(lay_out, name):
    folder = lay_out({"stm/a.stm": STM}, "sph/call.sph", "sph/my talk.wav")
    assert read_corpus(folder / name, pytest.fail) == [
        Utterance("call-A-00000500", f"{folder}/sph/call.sph", "okay (uh) go", "ann", "f", 0.5, 2, 0),
        Utterance("call-B-00000500", f"{folder}/sph/call.sph", "no um", "bob", "m", 0.5, 1.5, 1),
        Utterance("my talk-1-00001000", f"{folder}/sph/my talk.wav", "yes", "cy", None, 1, 2, 0),
    ]


def test_stm_refusals(lay_out):
    with pytest.raises(InputError, match="both give the text of call"):
        spans(lay_out({"a.stm": STM, "b.stm": STM}))
    with pytest.raises(InputError, match="line 1: expected a recording"):
        spans(lay_out({"a.stm": "call 1 0 2"}) / "a.stm")
