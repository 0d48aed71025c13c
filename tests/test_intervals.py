import numpy as np
import pytest
from scipy.stats import binomtest

from vlcbo.intervals import block_means, resampled_interval, share_interval


def test_block_means_keep_the_order():
    assert block_means([[1, 3, 5, 7, 9]], 2).tolist() == [[3, 8]]


@pytest.mark.parametrize("hits", [0, 3, 200])
def test_blocks_that_agree_give_the_binomial_interval(hits):
    expected = binomtest(hits, 200).proportion_ci()
    assert share_interval(np.full(8, hits / 200), 200) == pytest.approx((hits / 200, *expected))


def test_the_interval_covers_a_bursty_share_and_a_binomial_one_does_not():
    rng = np.random.default_rng(0)
    steps = 6000
    bursts = rng.random((1000, steps // 20)) < 0.05
    series = np.repeat(bursts, 20, axis=1)
    share, low, high = share_interval(block_means(series, 12), steps)
    assert 0.93 < np.mean((low < 0.05) & (high > 0.05)) < 0.99
    assert np.mean(abs(share - 0.05) < 1.96 * np.sqrt(0.05 * 0.95 / steps)) < 0.5


@pytest.mark.slow
def test_resampling_covers_a_ratio_and_keeps_the_pairs():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(300):
        shared = rng.uniform(1, 9, 12)
        _, low, high = resampled_interval(np.divide, shared * rng.normal(2, 0.1, 12), shared)
        assert high - low < 0.4
        covered.append(low < 2 < high)
    assert 0.9 < np.mean(covered) < 0.99


def test_few_blocks_and_undefined_values_settle_nothing():
    assert share_interval([0.1, 0.1], 1e6) == pytest.approx((0.1, 0, 1))
    assert resampled_interval(np.divide, [1, 1], [2, 2]) == (0.5, -np.inf, np.inf)
    assert resampled_interval(np.divide, np.zeros(9), np.zeros(9))[1:] == (-np.inf, np.inf)
