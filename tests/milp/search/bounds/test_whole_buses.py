"""The loss from whole buses, against enumeration of every fleet and every level."""

from itertools import product

import numpy as np
import pytest

from milp.search.bounds.whole_stations import HourPrices, rounding_loss

HOURS, LINES, LEVELS, MOST = 3, 2, 3, 14


def by_enumeration(rise, busy, prices):
    level = np.array(list(product(range(LEVELS), repeat=HOURS * LINES))).reshape(-1, HOURS, LINES)
    at = np.arange(HOURS)[:, None], np.arange(LINES), level
    held = busy[at].sum(axis=2)
    in_service = held[..., 0] + np.pad(held[:, :-1, 1], ((0, 0), (1, 0)))
    charging = np.arange(prices.piles + 1)[:, None, None, None]
    idle = np.arange(MOST + 1)[:, None, None] - in_service - prices.away * charging
    cost = np.where(idle >= 0, prices.idle * idle + prices.charging * charging, np.inf)
    return (cost.min(axis=0).sum(axis=2) + rise[at].sum(axis=(1, 2))).min()


@pytest.mark.parametrize("seed", range(25))
def test_the_loss_is_exact_with_every_state_and_never_too_high_with_few(seed):
    random = np.random.default_rng(seed)
    rise = random.uniform(0, 15, (HOURS, LINES, LEVELS))
    rise -= rise.min(axis=2, keepdims=True)
    busy = random.uniform(0, 1, (HOURS, LINES, LEVELS, 2)) * [3, 1]
    charging = random.choice([0.0, 4.0, 90.0], HOURS)
    prices = HourPrices(random.uniform(0, 40, HOURS), charging, 1 + 0.2 * (seed % 2), seed % 3)
    true = by_enumeration(rise, busy, prices)
    assert rounding_loss(rise, busy, prices, 5, MOST, LEVELS**LINES, 1e3) == pytest.approx(true)
    assert rounding_loss(rise, busy, prices, 5, MOST, 64, true / 2) == true / 2
    for states in (1, 2, 4):
        assert 0 <= rounding_loss(rise, busy, prices, 5, MOST, states, 1e3) <= true + 1e-9
