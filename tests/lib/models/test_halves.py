import numpy as np

from soundalike.models.halves import widened


def test_every_value_is_numpys_and_the_input_stays_writable():
    halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16).reshape(256, 256)
    for values in (halves, halves.T, halves[:0]):
        np.testing.assert_array_equal(widened(values), values.astype(np.float32), strict=True)
    assert halves.flags.writeable
