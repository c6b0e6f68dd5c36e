import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from soundalike import spool


@given(st.lists(st.integers(-3, 9), max_size=20), st.slices(22), st.slices(22))
def test_a_spool_reads_as_a_list_does(items, outer, inner):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "PAGE", 3)
        held = spool.Spool(items)
    assert list(held) == items == pickle.loads(pickle.dumps(held))
    assert [held[n] for n in range(-len(items), len(items))] == items * 2
    assert list(held[outer][inner]) == items[outer][inner]
    assert spool.repeats(held, int) == {
        n: items.count(n) for n in items if items.count(n) > 1
    }  # -1 and -2 share a hash
