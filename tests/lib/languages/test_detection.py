import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.jobs.steps.routing import reconsidered
from soundalike.languages.detection import Guess, LanguageTally, Recording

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


def test_a_speakers_doubtful_clips_do_not_vouch_for_each_other_but_sure_ones_do():
    assert decided(*[("a", np.log([0.7, 0.2, 0.1]))] * 4, expected={"cs": 20}) == [["cs"]] * 4
    assert decided(*[("a", ENGLISH)] * 4, expected={"cs": 20}) == [["en"]] * 4


def test_a_sure_recording_is_not_outvoted():
    assert decided(*[(None, ENGLISH)] * 30, (None, SWAHILI, SWAHILI, SWAHILI))[-1] == ["sw"] * 3


def test_english_words_overrule_a_detector_that_an_accent_has_misled():
    def language(text, confidence):
        words = [WordHypothesis(word, 0, 1, confidence) for word in text.split()]
        return reconsidered(Guess((("en", -12.0), ("cs", -20.0)), "zh", 12.0), words, has_fallback=True)

    assert language("they were going to send her back in time", 0.75) == "en"
    assert language("they were going to send her back in time", 0.3) == "zh"
    assert language("walio abukiza wote niraiya watanzania", 0.75) == "zh"
