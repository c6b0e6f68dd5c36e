import json

import pytest

from soundalike.scoring.edits import ErrorCounts
from soundalike.scoring.evaluation import Evaluation, ScoredUtterance


def scored(name, speaker, gender, reference, hypothesis, error=None):
    return ScoredUtterance(name, speaker, gender, tuple(reference.split()), tuple(hypothesis.split()), error)


@pytest.fixture
def evaluation():
    utterances = (
        scored("b1", "bob", "m", "call five two", "call nine two now"),
        scored("a1", "ann", "f", "enter five", "enter nine"),
        scored("a2", "ann", "f", "turn left", "turn left", error="a2.wav: no such file"),
        scored("x1", None, None, "go back now", "go back"),
    )
    return Evaluation(utterances, "knn", 12.0, 1.5, {"oracle_wer": 0.125})


def test_counts_in_all_and_by_group(evaluation):
    assert evaluation.total == ErrorCounts(10, 2, 3, 1)
    assert evaluation.wer == 0.6
    assert evaluation.by_speaker == {"ann": ErrorCounts(4, 1, 2, 0), "bob": ErrorCounts(3, 1, 0, 1)}
    assert evaluation.by_gender == {"f": ErrorCounts(4, 1, 2, 0), "m": ErrorCounts(3, 1, 0, 1)}


def test_a_failed_utterance_is_all_deletions(evaluation):
    (failed,) = evaluation.failed
    assert (failed.id, failed.counts) == ("a2", ErrorCounts(2, 0, 2, 0))


def test_confusions_come_commonest_first_without_failed_utterances(evaluation):
    assert evaluation.confusions(9) == [("five", "nine", 2), (None, "now", 1), ("now", None, 1)]
    assert evaluation.confusions(1) == [("five", "nine", 2)]


def test_it_survives_json(evaluation):
    data = json.loads(json.dumps(evaluation.to_dict(), allow_nan=False))
    assert Evaluation.from_dict(data) == evaluation
    assert (data["wer"], data["words"], data["deletions"], data["failed"]) == (0.6, 10, 3, 1)
    assert data["interval"]["low"] < 0.6 < data["interval"]["high"]
    assert data["interval"]["resampled"] == "utterance"
    assert data["by_speaker"]["ann"]["wer"] == 0.75
    assert data["utterances"][0]["insertions"] == 1


def test_character_errors_count_tones_and_spaces():
    rows = [("má ka", "ma ka", None), ("ni ka", "nika", None), ("ta", "ta", "unreadable")]
    scored = [ScoredUtterance("u", None, None, tuple(a.split()), tuple(b.split()), e) for a, b, e in rows]
    result = Evaluation(tuple(scored), "knn", 1, 1)
    assert (
        result.cer == result.to_dict()["cer"] == 4 / 12 and "Character error rate 33.3%" in result.summary()
    )


def test_the_summary_is_a_table(evaluation):
    lines = evaluation.summary().splitlines()
    assert lines[0].startswith("Word error rate 60.0% with method knn")
    assert lines[2:] == [
        "Failed, and counted as deletions: 1",
        "oracle_wer: 0.125",
        "",
        "             words  substitutions  deletions  insertions    WER",
        "all             10              2          3           1  60.0%",
        "gender f         4              1          2           0  75.0%",
        "gender m         3              1          0           1  66.7%",
        "speaker ann      4              1          2           0  75.0%",
        "speaker bob      3              1          0           1  66.7%",
    ]


def test_an_empty_evaluation_has_no_errors():
    empty = Evaluation((), "knn", 0, 0)
    assert empty.to_dict()["wer"] == 0
    assert "0.0%" in empty.summary()
