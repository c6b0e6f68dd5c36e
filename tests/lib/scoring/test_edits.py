import jiwer
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soundalike.scoring.edits import ErrorCounts, align_words, count_errors

# Few distinct words make many equally cheap paths, which is where scorers disagree.
sentences = st.lists(st.sampled_from(["a", "b", "go", "zwölf"]), max_size=12)


@settings(max_examples=400)
@given(sentences, sentences)
def test_every_count_agrees_with_jiwer(reference, hypothesis):
    theirs = jiwer.process_words(" ".join(reference), " ".join(hypothesis))
    ours = count_errors(reference, hypothesis)
    assert ours == ErrorCounts(len(reference), theirs.substitutions, theirs.deletions, theirs.insertions)
    assert ours.wer == pytest.approx(theirs.wer)


@given(sentences, sentences)
def test_the_alignment_holds_both_texts_and_the_counted_errors(reference, hypothesis):
    pairs = align_words(reference, hypothesis)
    counts = count_errors(reference, hypothesis)
    assert [said for said, _ in pairs if said] == reference
    assert [heard for _, heard in pairs if heard] == hypothesis
    assert sum(said is None for said, _ in pairs) == counts.insertions
    assert sum(heard is None for _, heard in pairs) == counts.deletions
    assert sum(said != heard for said, heard in pairs) == counts.errors


def test_none_faces_a_deleted_word():
    pairs = align_words(["call", "two", "seven"], ["two", "eleven"])
    assert pairs == [("call", None), ("two", "two"), ("seven", "eleven")]


def test_counts_add_up():
    total = ErrorCounts(6, 1, 0, 2) + ErrorCounts(14, 0, 1, 1)
    assert total == ErrorCounts(20, 1, 1, 3)
    assert (total.errors, total.wer) == (5, 0.25)
