import weakref

from soundalike.models.loaded import keep_loaded


class Weights:
    pass


def test_a_model_stays_while_it_is_held_or_among_the_latest():
    held = keep_loaded("held", 1, Weights)
    dropped = weakref.ref(keep_loaded("dropped", 1, Weights))
    for name in ("second", "third"):
        keep_loaded(name, 1, Weights)
    assert dropped() is not None
    keep_loaded("fourth", 1, Weights)
    assert dropped() is None
    assert keep_loaded("held", 1, Weights) is held is not keep_loaded("held", 2, Weights)
