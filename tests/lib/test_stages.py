import weakref

import numpy as np

from soundalike import clock
from soundalike.stages import Sharing


def test_a_stage_is_shared_for_equal_settings_and_the_same_arrays_and_charged_each_time():
    calls, run, frames = [], Sharing(), np.ones(3)

    def stage(frames, settings):
        calls.append(settings)
        clock.charge(100)
        return frames * settings[0]

    started, first = clock.cpu_seconds(), run(stage, frames, (2, "a"))
    assert run(stage, frames, (2, "a")) is first and round(clock.cpu_seconds() - started, -2) == 200
    assert run(stage, frames, (3, "a"))[0] == 3 and run(stage, frames + 1, (2, "a"))[0] == 4
    assert len(calls) == 3


def test_results_go_with_it_though_a_stage_was_given_it():
    run = Sharing()
    result = weakref.ref(run(lambda _: np.ones(3), run))
    assert result() is not None
    del run
    assert result() is None
