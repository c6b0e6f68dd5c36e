from dataclasses import replace

import pytest

from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.hmm.training.splits import for_tuning, sample, set_apart, speaker_folds


def corpus(speakers, each=40):
    return [Segment(Utterance(f"{s}-{n}", "", speaker=s), "", 10.0) for s in speakers for n in range(each)]


def held_out(segments):
    return for_tuning(segments, apart := set_apart(segments)), apart


def test_a_sample_is_bounded_fair_and_blind_to_the_corpus_order():
    chosen = sample(corpus("abcd"), 200)
    assert sorted(r.utterance.speaker for r in chosen) == sorted("abcd" * 5)
    assert chosen == sample(corpus("abcd")[::-1], 200)


def test_tuning_hides_whole_speakers():
    tuned, unseen = held_out(corpus("abcdefghij", 10))
    assert all(mask == ("speaker", r.utterance.speaker) and r.utterance.id in unseen for r, mask in tuned)
    assert len(unseen) == 20 and len({name[0] for name in unseen}) == 2


def test_a_few_speakers_who_say_much_are_tuned_on_as_familiar():
    tuned, _ = held_out(corpus("ab", 200) + corpus("c", 50))
    assert {mask.column for _, mask in tuned} == {"id"} and {r.utterance.speaker for r, _ in tuned} == set(
        "abc"
    )


@pytest.mark.parametrize("speaker", ["a", None])
def test_a_lone_speaker_has_utterances_hidden(speaker):
    tuned, unseen = held_out(corpus([speaker]))
    assert len(tuned) == 8 and {mask for _, mask in tuned} == {("id", name) for name in unseen}
    assert held_out(corpus([speaker], 1)) == ([], set())


def test_speakers_are_held_out_by_how_much_they_say():
    for names in ("abc", "bca", "cab"):
        _, unseen = held_out(corpus(names[0], 100) + corpus(names[1], 12) + corpus(names[2], 1))
        assert {name[0] for name in unseen} == set(names[1:])


def test_a_few_large_speakers_all_stay_in_the_fit():
    tuned, unseen = held_out(corpus("abc"))
    assert {name[0] for name in unseen} == set("abc") and {mask.column for _, mask in tuned} == {"id"}


def test_folds_test_everyone_once_and_share_no_speaker():
    folds = speaker_folds(corpus("abcde"), 3)
    assert sorted(r.utterance.id for _, test in folds for r in test) == sorted(
        r.utterance.id for r in corpus("abcde")
    )
    assert not any({r.utterance.speaker for r in a} & {r.utterance.speaker for r in b} for a, b in folds)
    with pytest.raises(InputError, match="at least 6 speakers"):
        speaker_folds(corpus("abcde"), 6)


def test_a_corpus_of_long_utterances_is_tuned_too():
    assert held_out([replace(recording, duration=70.0) for recording in corpus("abcd")])[0]
