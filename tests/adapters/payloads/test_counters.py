"""A counter whose gateway repeats the old count."""

import numpy as np
import pytest
from seeds import seed
from streamdmo.adapters.payloads.counters import Counter


def rates(loads, gap=5, tick=0.01):
    """Gives the time, the rate and the seconds of each reading, for a load in each gap."""
    counter, counts = Counter(), np.floor(100 + np.cumsum(loads) * gap / 3600 / tick) * tick
    found = [(gap * k, counter.rate(np.array(count), gap * k), counter.seconds) for k, count in enumerate(counts)]
    return np.array([each for each in found if each[1] is not None], float).T


@pytest.mark.parametrize("load", [0.02, 0.1, 0.6, 3])
def test_a_steady_load_gives_neither_spikes_nor_loses_energy(load):
    lead = np.random.default_rng(seed(5)).uniform(0, 7)
    times, found, seconds = rates([lead] + [load] * 4000)
    assert found[1:].max() <= 2.1 * load and (load < 0.05 or found[1:].min() >= 0.7 * load)
    assert found @ seconds == pytest.approx(load * times[-1], abs=0.011 * 3600) and seconds.sum() == times[-1]


def test_a_load_that_stops_reads_as_zero_and_one_that_starts_is_seen_at_its_second_step():
    times, found, _ = rates([3] * 60 + [0] * 600 + [3] * 60)
    assert 300 < times[found == 0][0] < 360 and 3300 < times[(times > 400) & (found > 0)][0] < 3330
    assert found[times > 3340] == pytest.approx(3, rel=0.25)


def test_a_repeat_is_a_sign_of_life(bench):
    rig = bench('topic = "t"\nread = "rate"\nmax_age = 20')
    for turn in range(40):
        rig.send(100 + turn // 12 / 100, "t")
        rig.wait(5)
        assert turn < 24 or (rig.value == pytest.approx(0.6) and not rig.stale)
