import warnings

import numpy as np
import pytest
from support import PAPER

import vlcbo

LINK = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.5, "delay_s": 0.02}
UP, BEAM = (0, 0, 1), np.full(9, 0.1)


def still(seconds, step_s=0.01):
    times = step_s * np.arange(round(seconds / step_s))
    return times, vlcbo.Pose(np.tile((3, 3, 1.2), (len(times), 1)))


def reports(feedback, beam=BEAM):
    """What a controller is told from 1 s on, and the truth at those samples."""
    told = []

    def controller(now_s, times_s, poses, rates):
        told.extend(rates)
        return UP, beam

    run = vlcbo.replay(PAPER, *still(41.5), controller, **LINK, feedback=feedback)
    return np.array(told[100:4100]), run.rates[100:4100]


def snr_db(rates):
    return 10 * np.log10(2**rates - 1)


def test_the_default_feedback_is_the_truth():
    assert np.array_equal(*reports(vlcbo.Feedback()))


def test_noise_is_gaussian_in_db_and_the_run_keeps_the_truth():
    told, truth = reports(vlcbo.Feedback(noise_db=2))
    errors = snr_db(told) - snr_db(truth)
    assert np.ptp(truth) == 0
    assert errors.mean() == pytest.approx(0, abs=0.1)
    assert errors.std() == pytest.approx(2, rel=0.04)


def test_a_report_is_the_nearest_step():
    told, truth = reports(vlcbo.Feedback(step_db=3))
    np.testing.assert_allclose(snr_db(told), 3 * np.round(snr_db(truth) / 3))


def test_one_report_comes_in_each_period_unless_it_is_lost():
    told, _ = reports(vlcbo.Feedback(period_s=0.1))
    assert np.flatnonzero(np.isfinite(told)).tolist() == list(range(0, 4000, 10))
    told, _ = reports(vlcbo.Feedback(period_s=0.02, loss=0.3))
    assert np.isnan(told[1::2]).all()
    assert np.isnan(told[::2]).mean() == pytest.approx(0.3, abs=0.03)


def test_the_seed_decides_the_draws_and_darkness_stays_dark():
    one, again, other = (reports(vlcbo.Feedback(1, seed=seed))[0] for seed in (1, 1, 2))
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)
    assert not reports(vlcbo.Feedback(1, 2), 0 * BEAM)[0].any()


@pytest.mark.parametrize(
    "bad", [{"noise_db": -1}, {"step_db": np.nan}, {"period_s": "1"}, {"loss": 10}, {"seed": -1}]
)
def test_a_bad_value_is_named(bad):
    with pytest.raises(vlcbo.InputError, match=next(iter(bad))):
        vlcbo.Feedback(**bad)


def test_feedback_must_be_a_feedback():
    with pytest.raises(vlcbo.InputError, match=r"vlcbo\.Feedback"):
        reports({"noise_db": 1})


def test_a_track_as_slow_as_the_period_gets_a_notice():
    with pytest.warns(UserWarning, match="a sample every 0.5 s.*too low"):
        vlcbo.replay(PAPER, *still(5, 0.5), lambda *_: (UP, BEAM), **LINK)
    with warnings.catch_warnings(action="error"):
        vlcbo.replay(PAPER, *still(5, 0.25), lambda *_: (UP, BEAM), **LINK)
        vlcbo.follow(PAPER, *still(1, 0.5), **LINK)


@pytest.mark.slow
@pytest.mark.parametrize("burst_s", [0.1, 0.5])
def test_the_interval_holds_the_outage_of_a_bursty_link(burst_s):
    """The phone lies face down in random bursts, for 2% of the time in the long run."""
    times, track = still(200, 0.05)
    link = LINK | {"period_s": 1}
    rng = np.random.default_rng(0)
    covered = []
    widths = []
    for _ in range(40):
        spells_s = rng.exponential([49 * burst_s, burst_s], (400, 2))
        face_down = np.searchsorted(spells_s.cumsum(), times) % 2
        flipped = vlcbo.Pose(track.position_m, pitch_deg=np.where(face_down, 180, 0))
        run = vlcbo.replay(PAPER, times, flipped, lambda *_: (UP, 5 * BEAM), **link)
        assert run.outage_low <= run.outage <= run.outage_high
        covered.append(run.outage_low <= 0.02 <= run.outage_high)
        widths.append(run.outage_high - run.outage_low)
    assert np.mean(covered) >= 0.9
    assert np.median(widths) < 0.06


def test_a_short_run_does_not_know_its_outage():
    run = vlcbo.replay(PAPER, *still(3), lambda *_: (UP, BEAM), **LINK)
    assert (run.outage_low, run.outage_high) == (0, 1)
