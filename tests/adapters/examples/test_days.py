import numpy as np
import pytest
from seeds import seed
from streamdmo.adapters.examples.days import made_up


def test_the_demos_days_have_price_peaks_and_a_few_negative_prices():
    price = made_up().price
    assert 0.005 < (price < 0).mean() < 0.1 and price.max() > 2.5 * np.median(price)


@pytest.mark.parametrize("turn", range(5))
def test_any_days_have_clouds_dark_nights_and_spiky_loads(turn):
    days = made_up(seed(turn))
    sun = days.sun.reshape(-1, 48)
    assert not sun[:, :12].any() and sun.sum(axis=1).max() > 1.5 * sun.sum(axis=1).min()
    assert days.load.min() > 0 and days.load.max() > 4 * np.median(days.load)
    assert not np.array_equal(days.price, made_up(seed(turn) + 1).price)
