"""The demos' made-up feeds."""

import pytest
from streamdmo.adapters.commands.demo import SITES


@pytest.mark.parametrize("site", SITES)
def test_a_feed_repeats_its_forecasts_only_until_the_daemon_has_a_decision(site):
    decision = {}
    feed = SITES[site].feed(lambda: decision, Stopped())
    first, second = next(feed).sensors, next(feed).sensors
    decision["choice"] = {"rule": "weights"}
    assert first == second and next(feed).sensors.keys() < first.keys()


class Stopped:
    def __call__(self):
        return 1_800_000_000

    def advance(self):
        pass
