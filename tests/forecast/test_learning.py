"""From readings to a forecast."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from seeds import seed

from streamdmo.forecast.meter import DAYS, Grid, Meter
from streamdmo.forecast.prediction import joint_scenarios, predicted
from streamdmo.forecast.timeline import Timeline
from streamdmo.model.horizon import DAY, HOUR, Horizon

HOURLY = Horizon(HOUR, 24, UTC)
MONDAY = datetime(2026, 2, 2, tzinfo=UTC).timestamp()
SHAPE = 2 + np.sin(np.arange(24) * np.pi / 12)


def knowing(values, horizon=HOURLY, start=MONDAY):
    """A meter with these hours, and the time at which they end."""
    edges = start + HOUR * np.arange(np.size(values) + 1)
    return Meter.new(Grid.of(horizon)).with_past(Timeline(edges, np.ravel(values))), edges[-1]


def forecast(meter, now, reading=None, horizon=HOURLY, series=None):
    meter = meter if reading is None else meter.read(reading, now, 0, None, series)
    slots = horizon.at(now)
    return predicted(meter, slots, now, series, series and series.resampled(slots, "hold"), None)


@pytest.mark.parametrize("number", range(5))
def test_readings_at_any_rate_become_means_over_time(number):
    rng, meter = np.random.default_rng(seed(number)), Meter.new(Grid.of(HOURLY))
    seconds = np.union1d(rng.integers(0, 4 * HOUR, rng.integers(1, 200)), np.arange(0, 4 * HOUR + 1, 3000))
    values = rng.uniform(1, 5, len(seconds))
    for at, value in zip(seconds, values, strict=True):
        meter = meter.read(value, MONDAY + at, 0, None, None)
    each_second = values[seconds.searchsorted(np.arange(4 * HOUR), "right") - 1]
    means = meter.advanced(MONDAY + 4 * HOUR, None).means(meter.grid.number(MONDAY) + np.arange(4))
    assert means == pytest.approx(each_second.reshape(4, -1).mean(axis=1))


@pytest.mark.parametrize(("value", "hours"), [(3, 2), (0, 8)])
def test_silence_is_an_outage_unless_the_sensor_stands_at_zero(value, hours):
    meter = Meter.new(Grid.of(HOURLY)).read(value, MONDAY, 0, None, None).read(1, MONDAY + 8 * HOUR, 0, None, None)
    assert np.isfinite(meter.means(meter.grid.number(MONDAY) + np.arange(8))).sum() == hours


def test_a_wild_reading_and_a_days_outage_do_not_spoil_the_forecast():
    days = np.tile(SHAPE, (14, 1)) + np.random.default_rng(seed(1)).normal(0, 0.05, (14, 24))
    days[12, 5], days[13] = 1e6, np.nan
    made = forecast(*knowing(days))
    assert made.central == pytest.approx(SHAPE, abs=0.15) and np.nanmax(made.scenarios) < 4


def test_the_daily_shape_follows_the_local_clock_across_its_change():
    berlin = Horizon(HOUR, 24, ZoneInfo("Europe/Berlin"))
    start = datetime(2026, 3, 16, tzinfo=berlin.zone).timestamp()
    hours = [datetime.fromtimestamp(start + HOUR * k, berlin.zone).hour for k in range(14 * 24 - 1)]
    made = forecast(*knowing(1 + 4.0 * np.equal(hours, 7), berlin, start), horizon=berlin)
    assert made.central == pytest.approx(1 + 4 * (np.arange(24) == 7), abs=0.1)


def test_a_weekly_shape_is_learned():
    weeks = np.tile(np.outer([1, 1, 1, 1, 1, 0.2, 0.2], SHAPE), (7, 1))
    for days, share in ((42, 1), (47, 0.2)):
        assert forecast(*knowing(weeks[:days])).central[3:].mean() == pytest.approx(share * SHAPE[3:].mean(), abs=0.25)


@pytest.mark.parametrize(("keep", "least", "most"), [(0, -0.25, 0.25), (0.95, 0.55, 1.05)])
def test_an_error_fades_as_earlier_ones_did(keep, least, most):
    noise, rng = [0.0], np.random.default_rng(seed(2))
    for _ in range(DAYS * 24 - 1):
        noise.append(keep * noise[-1] + rng.normal(0, 0.3))
    meter, now = knowing(np.tile(SHAPE, DAYS) + noise)
    low, high = (forecast(meter, now, SHAPE[0] + error).central for error in (0, 0.5))
    assert high[0] == SHAPE[0] + 0.5 and least < (high - low)[1:4].mean() / 0.5 < most


def test_beside_a_series_the_meter_corrects_it_and_the_correction_fades():
    central = forecast(Meter.new(Grid.of(HOURLY)), MONDAY, 1, series=Timeline.constant(3)).central
    assert central[0] == 1 and (np.diff(central) > 0).all() and central[-1] == pytest.approx(3, abs=0.01)


def test_scenarios_keep_their_shape_and_move_together():
    clouds = np.random.default_rng(seed(3)).uniform(0, 1, (30, 1))
    made = [forecast(*knowing(SHAPE + sign * clouds)) for sign in (1, -1)]
    one, other = (rows - each.central for rows, each in zip(joint_scenarios(made), made, strict=True))
    assert len(one) >= 28 and np.corrcoef(one[:, 14], one[:, 20])[0, 1] > 0.8
    assert np.corrcoef(one[:, 14], other[:, 14])[0, 1] < -0.8


def test_what_is_kept_does_not_grow_and_its_error_stands_beside_yesterdays():
    meter, rng = Meter.new(Grid.of(HOURLY)), np.random.default_rng(seed(4))
    size = meter.sums.shape
    for hour in range((DAYS + 20) * 24):
        meter = meter.read(SHAPE[hour % 24] + rng.normal(0, 0.2), now := MONDAY + hour * HOUR, 0, None, None)
        meter = forecast(meter, now).meter if hour > DAYS * 24 and not hour % 12 else meter
    learned, yesterday = meter.errors(now)
    assert meter.sums.shape == size and np.isnan(meter.means(np.array([meter.grid.number(now - (DAYS + 2) * DAY)])))
    assert 0.1 < learned < yesterday < 0.3


def test_another_step_keeps_the_means():
    meter, now = knowing(np.tile(SHAPE, 3))
    finer = meter.on(Grid(900, UTC), 0)
    assert finer.means(finer.grid.number(now) + np.arange(-96, 0)) == pytest.approx(np.repeat(SHAPE, 4))
