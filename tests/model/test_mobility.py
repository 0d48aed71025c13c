import numpy as np
import pytest
from scipy.stats import kurtosis
from support import PAPER

from vlcbo import InputError
from vlcbo.model.mobility import random_walk

STEP_S = 0.02
WALK = random_walk(PAPER, 8000, step_s=STEP_S, seed=1)


@pytest.mark.parametrize(
    ("paused", "angle", "mean", "deviation", "coherence_s"),
    [  # Soltani et al., github.com/mdsoltani/ORWP
        (False, "yaw_deg", -90, 10, 0.131),
        (False, "pitch_deg", 28.81, 3.26, 0.176),
        (False, "roll_deg", -1.35, 5.42, 0.142),
        (True, "yaw_deg", -90, 3.67, 0.342),
        (True, "pitch_deg", 30, 2.39, 0.377),
        (True, "roll_deg", -0.84, 2.21, 0.331),
    ],
)
def test_angles_have_the_measured_statistics(paused, angle, mean, deviation, coherence_s):
    values = getattr(WALK.pose, angle) - WALK.pose.heading_deg * (angle == "yaw_deg")
    chosen = WALK.paused == paused
    assert values[chosen].mean() == pytest.approx(mean, abs=0.03 * deviation)
    assert values[chosen].std() == pytest.approx(deviation, rel=0.02)
    assert kurtosis(values[chosen]) == pytest.approx(3 if paused else 0, abs=0.4)

    lags, stage = np.arange(1, 30), np.cumsum(np.diff(WALK.paused, prepend=False))
    correlations = []
    for lag in lags:
        pairs = chosen[lag:] & (stage[lag:] == stage[:-lag])
        correlations.append(np.corrcoef(values[lag:][pairs], values[:-lag][pairs])[0, 1])
    measured_s = STEP_S * np.interp(-0.05, -np.minimum.accumulate(correlations), lags)
    assert measured_s == pytest.approx(coherence_s, rel=0.1)


def test_the_user_walks_ahead_at_one_metre_a_second_and_pauses_ten():
    velocity = np.diff(WALK.pose.position_m, axis=0) / STEP_S
    ahead = np.radians(WALK.pose.heading_deg[1:])
    steady = ~WALK.paused[1:] & ~WALK.paused[:-1] & (np.diff(WALK.pose.heading_deg) == 0)
    np.testing.assert_allclose(velocity[steady, 0], np.cos(ahead[steady]), atol=1e-6)
    np.testing.assert_allclose(velocity[steady, 1], np.sin(ahead[steady]), atol=1e-6)
    legs = np.count_nonzero(np.diff(WALK.pose.heading_deg))
    assert WALK.paused.sum() * STEP_S / legs == pytest.approx(10, rel=0.12)
    # The mean distance between two uniform points of a unit square is 0.5214.
    assert (~WALK.paused).sum() * STEP_S / legs == pytest.approx(6 * 0.5214, rel=0.06)


def test_the_seed_decides_the_walk():
    one, same, other = (random_walk(PAPER, 2, seed=seed).pose.yaw_deg for seed in (3, 3, 4))
    assert (one == same).all()
    assert (one != other).all()


def test_a_device_above_the_ceiling_is_refused():
    with pytest.raises(InputError, match="height_m = 120"):
        random_walk(PAPER, 2, height_m=120)
