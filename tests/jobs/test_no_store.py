"""What needs a store, or contradicts one, is refused before any download."""

import pytest
from speech import TEST

import soundalike


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "knn"}, "need a store"),
        ({"settings": {"knn_weight": 3}}, "unknown setting"),
        ({"grammar": "a.gram"}, "need a store"),
        ({"oracle": True}, "give --store"),
        ({"store": "s", "model": "whisper"}, "its own model"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(soundalike.InputError, match=message):
        soundalike.evaluate(TEST, **options)
