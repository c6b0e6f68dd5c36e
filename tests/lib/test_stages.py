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
