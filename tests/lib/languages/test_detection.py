import numpy as np

from soundalike.languages.detection import LanguageTally, Recording

LANGUAGES = ("en", "cs", "sw")
ENGLISH, CZECH, SWAHILI = np.log(np.eye(3) * 0.997 + 0.001)
UNSURE = np.log([0.6, 0.3, 0.1])


def decided(*recordings, expected=None):
    tally = LanguageTally(LANGUAGES, ("en", "cs"), expected or {})
    found = tally.decide([Recording(np.array(scores), speaker) for speaker, *scores in recordings])
    return [[guess.language for guess in own] for own in found]


def test_a_doubtful_phrase_leans_on_its_recording_and_a_real_change_is_followed():
    assert decided((None, CZECH, UNSURE, CZECH)) == [["cs"] * 3]
    assert decided((None, ENGLISH, ENGLISH, SWAHILI, SWAHILI)) == [["en", "en", "sw", "sw"]]


def test_a_short_clip_leans_on_its_speaker_then_the_job_and_the_store():
    assert decided((None, UNSURE)) == [["en"]]
    assert decided((None, UNSURE), expected={"cs": 20}) == [["cs"]]
    assert decided(*[(None, CZECH)] * 5, (None, UNSURE))[-1] == ["cs"]
    assert decided(*[("a", ENGLISH)] * 9, *[("b", CZECH)] * 3, ("b", UNSURE))[-1] == ["cs"]


def test_a_sure_recording_is_not_outvoted():
    assert decided(*[(None, ENGLISH)] * 30, (None, SWAHILI, SWAHILI, SWAHILI))[-1] == ["sw"] * 3
