import numpy as np
import pytest
from scipy.stats import kurtosis
from support import PAPER

from vlcbo import InputError
from vlcbo.beyond.motion.walks import random_walk

STEP_S = 0.02


@pytest.fixture(scope="module")
def walk():
    return random_walk(PAPER, 8000, step_s=STEP_S, seed=1)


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
def test_angles_have_the_measured_statistics(walk, paused, angle, mean, deviation, coherence_s):
    values = getattr(walk.pose, angle)
    if angle == "yaw_deg":
        values = values - walk.pose.heading_deg
    chosen = walk.paused == paused
    assert values[chosen].mean() == pytest.approx(mean, abs=0.03 * deviation)
    assert values[chosen].std() == pytest.approx(deviation, rel=0.02)
    assert kurtosis(values[chosen]) == pytest.approx(3 if paused else 0, abs=0.4)

    lags = np.arange(1, round(1.5 * coherence_s / STEP_S))
    stage = np.cumsum(np.diff(walk.paused, prepend=False))
    correlations = []
    for lag in lags:
        pairs = chosen[lag:] & (stage[lag:] == stage[:-lag])
        correlations.append(np.corrcoef(values[lag:][pairs], values[:-lag][pairs])[0, 1])
    measured_s = STEP_S * np.interp(-0.05, -np.minimum.accumulate(correlations), lags)
    assert measured_s == pytest.approx(coherence_s, rel=0.1)


def test_the_user_walks_ahead_at_one_metre_a_second_and_pauses_ten(walk):
    velocity = np.diff(walk.pose.position_m, axis=0) / STEP_S
    ahead = np.radians(walk.pose.heading_deg[1:])
    steady = ~walk.paused[1:] & ~walk.paused[:-1] & (np.diff(walk.pose.heading_deg) == 0)
    np.testing.assert_allclose(velocity[steady, 0], np.cos(ahead[steady]), atol=1e-6)
    np.testing.assert_allclose(velocity[steady, 1], np.sin(ahead[steady]), atol=1e-6)
    legs = np.count_nonzero(np.diff(walk.pose.heading_deg))
    assert walk.paused.sum() * STEP_S / legs == pytest.approx(10, rel=0.12)
    # The mean distance between two uniform points of a unit square is 0.5214.
    assert (~walk.paused).sum() * STEP_S / legs == pytest.approx(6 * 0.5214, rel=0.06)


def test_the_seed_decides_the_walk():
    one, same, other = (random_walk(PAPER, 2, seed=seed).pose.yaw_deg for seed in (3, 3, 4))
    assert (one == same).all()
    assert (one != other).all()


def test_a_device_above_the_ceiling_is_refused():
    with pytest.raises(InputError, match="height_m = 120"):
        random_walk(PAPER, 2, height_m=120)


@pytest.mark.parametrize(
    ("options", "position_m", "angles_deg", "paused"),
    [  # The last pose of a minute, and the number of paused steps, from release dd04cdf.
        (
            {},
            [0.042087511416448065, 2.6613429205085124, 1.2],
            [-239.41930189966664, 27.088839823898955, -1.8925811857114194, -149.26164289764012],
            4834,
        ),
        (
            {"seed": 7, "step_s": 0.05, "height_m": 0.9, "speed_m_s": 0.6, "mean_pause_s": 2},
            [3.476992661726676, 3.6799754241236284, 0.9],
            [65.77728975520766, 28.33657200213949, -8.508834093410355, 151.94600364251826],
            582,
        ),
    ],
)
def test_the_released_walk_stays(options, position_m, angles_deg, paused):
    walk = random_walk(PAPER, 60, **options)
    last = walk.pose[-1]
    found = [*last.position_m, last.yaw_deg, last.pitch_deg, last.roll_deg, last.heading_deg]
    # Another platform's exp and arctan2 may round the last bit otherwise.
    np.testing.assert_allclose(found, position_m + angles_deg, rtol=1e-13)
    assert walk.paused.sum() == paused


def recorded(duration_s, floor_m=(6, 6), **options):
    """The smooth walk, in a room with this floor."""
    width_m, depth_m = floor_m
    scenario = PAPER.replace(
        room={"size_m": (width_m, depth_m, 3)},
        leds={"positions_m": [(width_m / 2, depth_m / 2, 3)]},
    )
    return random_walk(scenario, duration_s, model="smooth", **options)


def change(values, lag):
    return values[lag:] - values[:-lag]


def rms(values):
    return np.sqrt(np.mean(values**2))


def speed(walk, lag):
    return np.hypot(*change(walk.pose.position_m[:, :2], lag).T) / walk.times_s[lag]


# The recorded figures below are pooled over the six "Texting" runs of
# github.com/tyrex-team/benchmarks-attitude-smartphones.
@pytest.mark.parametrize("step_s", [0.01, 1 / 60])
@pytest.mark.parametrize(
    ("seed", "floor_m"), list(enumerate([(6, 6)] * 4 + [(20, 1.2), (2.5, 2.5), (40, 30)]))
)
def test_the_smooth_walk_has_the_recorded_statistics(seed, floor_m, step_s):
    walk = recorded(180, floor_m, seed=seed, step_s=step_s)
    pose = walk.pose
    assert speed(walk, round(0.5 / step_s)).mean() == pytest.approx(0.40, rel=0.25)
    assert pose.position_m[:, 2].mean() == pytest.approx(1.16, rel=0.01)
    assert [pose.pitch_deg.mean(), pose.pitch_deg.std()] == pytest.approx([7.0, 5.9], rel=0.25)
    assert [pose.roll_deg.mean(), pose.roll_deg.std()] == pytest.approx([1.9, 4.5], rel=0.25)

    over_s = np.array([1 / 60, 0.05, 0.1, 0.2, 0.5])
    lags = np.union1d(np.floor(over_s / step_s), np.ceil(over_s / step_s)).astype(int)
    normal = pose.rotation[..., 2]
    turn = [rms(np.degrees(np.arccos((normal[k:] * normal[:-k]).sum(axis=1)))) for k in lags]
    yaw = [rms(change(pose.yaw_deg, k)) for k in lags]
    for found, expected in (turn, [0.37, 1.0, 1.8, 2.9, 5.3]), (yaw, [0.61, 1.8, 3.6, 7.1, 16.6]):
        np.testing.assert_allclose(np.interp(over_s, lags * step_s, found), expected, rtol=0.25)


@pytest.mark.parametrize(
    ("frames", "position_cm", "yaw_deg"),
    [(12, [2.65, 7.1], [3.45, 11.4]), (30, [9.45, 26.4], [13.0, 43.3])],  # RMS, 99th percentile
)
def test_the_smooth_walk_is_as_hard_to_predict_as_the_recorded(frames, position_cm, yaw_deg):
    pose = recorded(720, step_s=1 / 60).pose
    for values, expected in (100 * pose.position_m, position_cm), (pose.yaw_deg[:, None], yaw_deg):
        # At constant velocity, which is taken over the last 0.1 s.
        guess = change(values, 6)[:-frames] * frames / 6
        error = np.linalg.norm(change(values, frames)[6:] - guess, axis=1)
        assert [rms(error), np.percentile(error, 99)] == pytest.approx(expected, rel=0.25)


def test_the_seed_alone_decides_the_smooth_walk():
    fine, coarse = recorded(20, seed=3).pose[::5], recorded(40, seed=3, step_s=0.05).pose[:401]
    np.testing.assert_allclose(fine.position_m, coarse.position_m, atol=1e-9)
    np.testing.assert_allclose(fine.rotation, coarse.rotation, atol=1e-9)
    assert (recorded(20, seed=4).pose.yaw_deg[::5] != fine.yaw_deg).all()


@pytest.mark.parametrize("mean_pause_s", [0, 3])
@pytest.mark.parametrize("floor_m", [(6, 6), (20, 1.2), (0.6, 9), (0.2, 0.2)])
def test_the_smooth_walk_stays_inside_and_never_jumps(floor_m, mean_pause_s):
    pose = recorded(300, floor_m, mean_pause_s=mean_pause_s).pose
    assert ((pose.position_m > 0) & (pose.position_m < [*floor_m, 3])).all()
    assert abs(np.diff(pose.position_m, 2, axis=0)).max() / 0.01**2 < 10  # m/s²
    assert abs(np.diff(pose.heading_deg)).max() / 0.01 < 120  # deg/s


def test_the_smooth_walker_faces_ahead_and_covers_the_floor():
    pose = recorded(1800, step_s=0.1).pose
    dx, dy, _ = change(pose.position_m, 14).T  # a stride, over which the sway cancels
    assert np.cos(np.arctan2(dy, dx) - np.radians(pose.heading_deg[7:-7])).mean() > 0.95
    assert abs(pose.yaw_deg + 90 - pose.heading_deg).max() < 25
    visits = np.histogram2d(*pose.position_m[:, :2].T, bins=6, range=[[0, 6], [0, 6]])[0]
    assert visits.min() > 0
    assert visits.max() < 0.1 * len(pose)


@pytest.mark.parametrize(("height_m", "speed_m_s"), [(1.2, 1.0), (0.8, 0.25), (3, 1.4)])
def test_the_smooth_walk_takes_a_height_and_a_speed(height_m, speed_m_s):
    walk = recorded(300, height_m=height_m, speed_m_s=speed_m_s, step_s=0.05)
    assert walk.pose.position_m[:, 2].mean() == pytest.approx(height_m, abs=0.01)
    assert walk.pose.position_m[:, 2].max() <= 3
    assert speed(walk, 10).mean() == pytest.approx(speed_m_s, rel=0.15)
    assert not walk.paused.any()


def test_the_smooth_walker_pauses_if_asked():
    walk = recorded(3000, step_s=0.1, speed_m_s=0.8, mean_pause_s=4)
    pauses = np.count_nonzero(np.diff(walk.paused)) / 2
    assert walk.paused.sum() * 0.1 / pauses == pytest.approx(4, rel=0.15)
    assert np.median(speed(walk, 5)[walk.paused[2:-3]]) < 0.05


def test_an_unknown_model_and_an_endless_smooth_walk_are_refused():
    with pytest.raises(InputError, match="did you mean 'smooth'"):
        random_walk(PAPER, 2, model="smoth")
    with pytest.raises(InputError, match=r"duration_s = 2e\+06 is too long"):
        random_walk(PAPER, 2e6, step_s=100, model="smooth")
