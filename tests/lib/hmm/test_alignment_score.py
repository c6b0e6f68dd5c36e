from soundalike.hmm.alignment_score import Misfit, judge

KNOWN, STRANGE, WRONG = [0.1, 0.15, 0.2, 0.1, 0.25], [0.55, 0.6, 0.5, 0.7, 0.65], [0.9, 0.85, 0.95, 0.8, 0.9]


def rejected(voices, trained_seconds=600, phones=20):
    rows = [(name, value) for name, values in voices.items() for value in values]
    verdicts = judge(
        [Misfit(value, phones) for _, value in rows], [name for name, _ in rows], trained_seconds
    )
    return [row for row, verdict in zip(rows, verdicts, strict=True) if row[1] > verdict.limit]


def test_one_misfit_is_wrong_for_a_known_voice_and_right_for_a_strange_one():
    assert rejected({"ann": [*KNOWN, 0.7], "bo": STRANGE, "cy": [0.7], None: [0.7]}) == [("ann", 0.7)]


def test_a_speaker_whose_texts_are_all_wrong_is_not_a_strange_voice():
    assert rejected({"ann": KNOWN, "bo": WRONG}) == [("bo", value) for value in WRONG]
    assert rejected({None: WRONG}) == [(None, value) for value in WRONG]


def test_an_aligner_of_little_speech_judges_only_voices_that_it_fits():
    voices = {"ann": [*KNOWN, 0.9], "bo": WRONG, "cy": [*STRANGE, 1.0], "di": [1.2]}
    assert rejected(voices, trained_seconds=60) == [("ann", 0.9)]


def test_a_lone_short_word_is_too_little_evidence():
    assert rejected({"ann": [0.9]}) and not rejected({"ann": [0.9]}, phones=3)
    assert next(judge([Misfit(0.9, 3)], ["ann"], 600)).doubtful
