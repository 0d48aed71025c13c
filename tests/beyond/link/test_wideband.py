"""Solving a room takes seconds, and only the last is kept. So tests of one room stay together."""

import numpy as np
import pytest
from rays import BARRY, BARRY_POSE, LIGHT_M_S, ODD, traced
from scipy.integrate import simpson
from support import NO_BODY, PAPER, POSE, random_poses

import vlcbo
from vlcbo.beyond.link.patches import SURFACES
from vlcbo.model.pose import normal_from_angles
from vlcbo.model.rate import rate_of_amplitude

UP = (0, 0, 1)
# Rooms B to D of Barry et al., IEEE JSAC 1993, as quoted in github.com/com-rs/comnum.
ROOM_B = PAPER.replace(
    room={
        "size_m": [7.5, 5.5, 3.5],
        "reflectance": dict(zip(SURFACES, [0.56, 0.30, 0.30, 0.12, 0.09, 0.69], strict=True)),
    },
    leds={"positions_m": [[2, 4, 3.3]]},
    receiver={"fov_deg": 70},
    body=NO_BODY,
)
ROOM_C = ROOM_B.replace(
    room={"reflectance": dict(ROOM_B.room.reflectance) | {"x1": 0.58}},
    leds={"positions_m": [[5, 1, 3.3]], "normals": normal_from_angles(90 + 70, 10)},
)
ROOM_D = ROOM_C.replace(leds={"positions_m": [[3.75, 2.75, 1]], "normals": UP})


def bandwidth_hz(room, pose, bounces):
    frequencies = np.arange(0, 50e6, 2e4)
    size = np.abs(vlcbo.frequency_response(room, pose, UP, frequencies, bounces=bounces)[0])
    return frequencies[np.argmax(size <= size[0] / 2**0.5)]


def spread_s(times_s, gains):
    return np.sqrt(np.cov(np.ravel(times_s), aweights=np.ravel(gains), ddof=0))


@pytest.mark.parametrize("bounces", [0, 1, pytest.param(3, marks=pytest.mark.slow)])
def test_both_responses_add_up_to_the_dc_gains(bounces):
    poses = random_poses(0, 6, ODD.room.size_m)[:, None]
    normals = [UP, (1, 0, 1)]
    expected = vlcbo.channel_gains(ODD, poses, normals)
    if bounces:
        expected += vlcbo.reflected_gains(ODD, poses, normals, bounces)
    at_dc = vlcbo.frequency_response(ODD, poses, normals, [0], bounces=bounces)[..., 0]
    np.testing.assert_allclose(at_dc, expected, rtol=1e-9)
    for step_s in (1e-10, 7e-9, 1):
        gains = vlcbo.impulse_response(ODD, poses, normals, step_s=step_s, bounces=bounces)[1]
        assert gains.min() >= 0
        np.testing.assert_allclose(gains.sum(axis=-1), expected, rtol=1e-9)


def test_each_line_of_sight_has_its_exact_phase():
    frequencies = np.array([1e6, 3e8, 5e9])
    gains = vlcbo.channel_gains(PAPER, POSE, UP)
    delays = np.linalg.norm(PAPER.leds.positions_m - POSE.position_m, axis=1) / LIGHT_M_S
    expected = gains[:, None] * np.exp(-2j * np.pi * np.outer(delays, frequencies))
    found = vlcbo.frequency_response(PAPER, POSE, UP, frequencies, bounces=0)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    times, h = vlcbo.impulse_response(PAPER, POSE, UP, step_s=1e-10, bounces=0)
    assert np.abs(times[h.argmax(axis=1)] - delays)[gains > 0].max() <= 0.5e-10


def test_one_bounce_off_a_ceiling_has_the_shape_of_carruthers_and_kahn():
    hall = PAPER.replace(
        room={"size_m": [14, 14, 3], "reflectance": dict.fromkeys(SURFACES, 0) | {"ceiling": 1}},
        leds={"positions_m": [[7, 7, 1]], "normals": UP},
        receiver={"fov_deg": 90},
        body=NO_BODY,
    )
    times, h = vlcbo.impulse_response(hall, vlcbo.Pose((7.01, 7, 1)), UP, step_s=5e-10, bounces=1)
    first_s = 2 * 2 / LIGHT_M_S
    total = 1e-4 / (3 * np.pi * 2**2)
    arrived = 1 - (first_s / np.maximum(times + 2.5e-10, first_s)) ** 6  # the integral of 6a⁶/t⁷
    np.testing.assert_allclose(np.cumsum(h[0]) / total, arrived, atol=0.025)


@pytest.mark.parametrize("led", [0, 1])
@pytest.mark.slow
def test_against_a_ray_tracer_up_to_the_highest_frequency(led):
    pose = vlcbo.Pose((3, 1.4, 1.1), 90, 80, 10)
    gains, delays = traced(ODD, led, pose, 3)
    frequencies = np.linspace(0, 1, 15) ** 2 * vlcbo.highest_frequency_hz(ODD)
    whole = vlcbo.frequency_response(ODD, pose, UP, frequencies, bounces=3)
    direct = vlcbo.frequency_response(ODD, pose, UP, frequencies, bounces=0)
    expected = [gains @ np.exp(-2j * np.pi * f * delays) for f in frequencies]
    np.testing.assert_allclose((whole - direct)[led], expected, atol=0.02 * gains.sum())
    times, h = vlcbo.impulse_response(ODD, pose, UP, step_s=2e-10)
    sight = vlcbo.impulse_response(ODD, pose, UP, step_s=2e-10, bounces=0)[1]
    h[:, : sight.shape[1]] -= sight
    assert spread_s(times, h[led].clip(0)) == pytest.approx(spread_s(delays, gains), rel=0.02)


@pytest.mark.slow
def test_the_responses_are_a_fourier_pair():
    poses = random_poses(1, 3, ODD.room.size_m)
    frequencies = np.linspace(-5e7, 3e8, 30)
    times, h = vlcbo.impulse_response(ODD, poses, UP, step_s=1e-11)
    error = h @ np.exp(-2j * np.pi * np.outer(times, frequencies))
    error -= vlcbo.frequency_response(ODD, poses, UP, frequencies)
    assert (np.abs(error).max(axis=-1) <= 0.01 * h.sum(axis=-1)).all()


def test_a_flat_channel_gives_equation_17():
    poses = random_poses(2, 40)
    found = vlcbo.design(PAPER, poses, rate=7, max_tilt_deg=30)
    assert 0 < found.feasible.sum() < 40
    link = PAPER, poses, found.normal, found.beam
    bands = np.array([[1e3], [1e9]])
    aligned = vlcbo.throughput(*link, bandwidth_hz=bands, aligned=True)
    np.testing.assert_allclose(aligned, bands * found.rate, rtol=1e-9)
    narrow, wide = vlcbo.throughput(*link, bandwidth_hz=bands)
    np.testing.assert_allclose(narrow, aligned[0], rtol=1e-9)
    assert (wide <= aligned[1] * (1 + 1e-9)).all()
    assert wide.mean() < 0.95 * aligned[1].mean()


@pytest.mark.parametrize("band", [3e6, 2e7, 1e9])
def test_a_slow_led_has_a_closed_form(band):
    beam = np.eye(9)[4] / 2
    knee = 2e7
    slow = PAPER.replace(leds={"bandwidth_hz": np.where(beam, knee, 1e7)})
    ratio = band / knee
    mean_log = np.log1p(ratio**2) - 2 + 2 * np.arctan(ratio) / ratio
    amplitude = vlcbo.channel_gains(PAPER, POSE, UP) @ beam * np.exp(-mean_log / 2)
    expected = band * rate_of_amplitude(PAPER, amplitude)
    assert vlcbo.throughput(slow, POSE, UP, beam, bandwidth_hz=band) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize("aligned", [False, True])
@pytest.mark.parametrize(
    ("band", "bounces"), [(6e8, 0), pytest.param(2e8, 3, marks=pytest.mark.slow)]
)
def test_throughput_against_dense_quadrature(band, bounces, aligned):
    room = ODD.replace(body=NO_BODY, receiver={"fov_deg": 85})
    pose = vlcbo.Pose((3, 1.4, 0.5), 90, 10)
    beam = np.array([0.5, -0.2])
    assert vlcbo.channel_gains(room, pose, UP).all()
    frequencies = np.linspace(0, band, 2001)
    response = vlcbo.frequency_response(room, pose, UP, frequencies, bounces=bounces)
    if aligned:
        delays = np.linalg.norm(ODD.leds.positions_m - pose.position_m, axis=1) / LIGHT_M_S
        response *= np.exp(2j * np.pi * np.outer(delays, frequencies))
    mean_log = simpson(np.log(abs(beam @ response)), x=frequencies) / band
    expected = band * rate_of_amplitude(ODD, np.exp(mean_log))
    found = vlcbo.throughput(
        room, pose, UP, beam, bandwidth_hz=band, bounces=bounces, aligned=aligned
    )
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("room", "position_m", "gain", "band_hz"),
    [
        (ROOM_B, (6.6, 2.8, 0.8), 307e-9, 19.5e6),
        (ROOM_C, (2, 4, 0.8), 283.7e-9, 13.0e6),
        (ROOM_D, (6, 0.8, 0.8), 689.8e-9, 32.0e6),
    ],
    ids="BCD",
)
@pytest.mark.slow
def test_barrys_rooms(room, position_m, gain, band_hz):
    pose = vlcbo.Pose(position_m)
    assert vlcbo.frequency_response(room, pose, UP, 0)[0, 0] == pytest.approx(gain, rel=0.03)
    assert bandwidth_hz(room, pose, 3) == pytest.approx(band_hz, rel=0.05)


@pytest.mark.slow
def test_barrys_room_a_as_two_ray_tracers_find_it():
    assert bandwidth_hz(BARRY, BARRY_POSE, 3) == pytest.approx(14.35e6, rel=0.02)
    assert bandwidth_hz(BARRY, BARRY_POSE, None) == pytest.approx(7.4e6, rel=0.02)
    times, h = vlcbo.impulse_response(BARRY, BARRY_POSE, UP, step_s=5e-10, bounces=None)
    assert spread_s(times, h) == pytest.approx(23.2e-9, rel=0.02)
    whole = vlcbo.channel_gains(BARRY, BARRY_POSE, UP) + vlcbo.reflected_gains(
        BARRY, BARRY_POSE, UP, None
    )
    assert h.sum() == pytest.approx(whole[0], rel=1e-6)


def test_komine_and_nakagawas_noise():
    assert vlcbo.receiver_noise_dbm(1e8) == pytest.approx(-98.74, abs=0.005)
    dark = 1e-3 * 10 ** (vlcbo.receiver_noise_dbm([1e8, 2e8], background_a=0) / 10)
    np.testing.assert_allclose(
        dark, [6.509e-15 + 3.537e-14, 4 * 6.509e-15 + 8 * 3.537e-14], rtol=1e-3
    )


def test_the_leds_bandwidth_is_a_key_of_a_scenario(tmp_path):
    (tmp_path / "room.toml").write_text("[leds]\nbandwidth_hz = 20e6")
    assert vlcbo.load_scenario(tmp_path / "room.toml").leds.bandwidth_hz == 2e7
    for bad in (0, [1e6, 2e6]):
        with pytest.raises(vlcbo.InputError, match=r"leds\.bandwidth_hz"):
            PAPER.replace(leds={"bandwidth_hz": bad})


MANY = vlcbo.Pose((3, 3, 1), np.zeros(10**5))
BEAM = np.ones(9)
BRIGHT = PAPER.replace(room={"reflectance": 0.999})
REFUSED = {
    "up to 299.7 MHz": lambda: vlcbo.frequency_response(PAPER, POSE, UP, [0, 3e8]),
    "bandwidth_hz reaches": lambda: vlcbo.throughput(
        PAPER, POSE, UP, BEAM, bandwidth_hz=1e9, bounces=1
    ),
    "poses × LEDs × freq": lambda: vlcbo.frequency_response(PAPER, MANY, UP, np.zeros(10**5)),
    "poses × LEDs × bins": lambda: vlcbo.impulse_response(PAPER, MANY, UP, step_s=1e-12),
    "step_s": lambda: vlcbo.impulse_response(PAPER, POSE, UP, step_s=1e-15),
    "in hertz": lambda: vlcbo.throughput(PAPER, POSE, UP, BEAM, bandwidth_hz=1e15),
    "fewer bounces": lambda: vlcbo.frequency_response(BRIGHT, POSE, UP, 0, bounces=None),
    "bounces = -1": lambda: vlcbo.impulse_response(PAPER, POSE, UP, step_s=1, bounces=-1),
    "one list": lambda: vlcbo.frequency_response(PAPER, POSE, UP, [[0]]),
}


@pytest.mark.parametrize("named", REFUSED)
def test_what_would_alias_or_not_fit_is_refused(named):
    with pytest.raises(vlcbo.InputError, match=named):
        REFUSED[named]()
