"""What is taken for a solver's noise, and what is not."""

import numpy as np

from streamdmo.model.noise import is_one_point


def test_rows_are_one_point_only_if_they_differ_by_noise_in_every_objective():
    line = np.array([[0, 1], [1, 0]])
    assert is_one_point([63, 85] + 1e-7 * line, 20 * line)
    assert not is_one_point([63, 85] + [1e-7, 1e-3] * line, 20 * line)
    assert not is_one_point(1e12 + line, 1e12 + 20 * line)
    assert not is_one_point(1e-9 * (1 + line), 20 * line)
