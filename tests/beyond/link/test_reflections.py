import numpy as np
import pytest
from rays import BARRY, BARRY_POSE, ODD, traced
from support import NO_BODY, random_poses

import vlcbo
from vlcbo.beyond.link import reflections
from vlcbo.beyond.link.patches import SURFACES, Patches
from vlcbo.model.lamps import Photometry

UP = (0, 0, 1)


def test_barrys_configuration_a():
    assert vlcbo.channel_gains(BARRY, BARRY_POSE, UP)[0] == pytest.approx(1.23e-6, rel=0.005)
    sums = [vlcbo.reflected_gains(BARRY, BARRY_POSE, UP, bounces)[0] for bounces in (1, 2, 3, None)]
    each = np.diff(sums[:3], prepend=0)
    assert each[:2] == pytest.approx([0.505e-6, 0.430e-6], rel=0.03)
    # The published third bounce, 0.269e-6, is 4% above what ray tracing converges to (see
    # docs/rooms.md), so that one is held to two ray tracers instead: a prototype's, and ours.
    assert each == pytest.approx([0.499e-6, 0.429e-6, 0.260e-6], rel=0.03)
    assert each == pytest.approx(
        traced(BARRY, 0, BARRY_POSE, 3, rays=1_500_000)[0].sum(axis=1), rel=0.01
    )
    assert sums[3] == pytest.approx(1.729e-6, rel=0.02)
    assert vlcbo.reflected_gains(BARRY, BARRY_POSE, UP, 80)[0] == pytest.approx(
        sums[3], rel=1e-9, abs=0
    )


@pytest.mark.parametrize("place", [(2.5, 2.5, 2.2), (0.5, 0.5, 2.2), (1, 3, 2.35), (0.2, 2, 2.3)])
def test_a_low_lamp_lights_only_a_strip_of_the_walls_in_view(place):
    scenario = BARRY.replace(
        room={"reflectance": {"floor": 0, "ceiling": 0}},
        leds={"positions_m": [[2.5, 2.5, 2.5]]},
        receiver={"fov_deg": 90},
    )
    shares, strip_m, expected = (np.arange(300) + 0.5) / 300, 2.5 - place[2], 0
    along, z = np.meshgrid(5 * shares, place[2] + strip_m * shares)
    for axis, side in np.ndindex(2, 2):
        wall = np.insert(np.stack([along, z], axis=-1), axis, 5 * side, axis=-1)
        hops = [
            abs(d[..., 2] * d[..., axis]) / np.sum(d * d, -1) ** 2
            for d in (wall - 2.5, wall - place)
        ]
        expected += 0.8e-4 / np.pi**2 * np.mean(hops[0] * hops[1]) * 5 * strip_m
    link = scenario, vlcbo.Pose(place), UP
    assert vlcbo.reflected_gains(*link, 1) / expected == pytest.approx(1, rel=0.015)
    timed = vlcbo.frequency_response(*link, 0, bounces=1)[:, 0] - vlcbo.channel_gains(*link)
    assert timed / expected == pytest.approx(1, rel=0.015)


def test_form_factors_sum_to_one_and_match_the_cubes():
    assert np.abs(Patches((7, 3, 2.5)).form_factors().sum(axis=1) - 1).max() < 1e-8
    between_faces = Patches((2, 2, 2)).form_factors().reshape(6, 400, 6, 400).sum(axis=(1, 3)) / 400
    assert between_faces[0] == pytest.approx([0, 0.19982, *[0.20004] * 4], abs=1e-5)


def test_all_the_light_is_absorbed_in_the_end():
    patches, glow = reflections.exitance(ODD.room, ODD.leds, None)
    reflectance = np.repeat([ODD.room.reflectance[name] for name in SURFACES], patches.counts)
    absorbed = glow * patches.areas * (1 - reflectance) / reflectance
    assert absorbed.sum(axis=1) == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize("attitude", [(0, 90, 0), (90, 80, 10), (200, 130, 0)])
def test_against_ray_tracing_in_an_uneven_room(attitude):
    pose = vlcbo.Pose((3, 1.4, 1.1), *attitude)
    expected = [traced(ODD, led, pose, 2)[0].sum() for led in (0, 1)]
    assert vlcbo.reflected_gains(ODD, pose, UP, 2) == pytest.approx(expected, rel=0.02)


def test_a_lamp_that_shines_everywhere_loses_nothing_to_its_ceiling():
    bulb = Photometry([0], [0, 180], [[1, 1]])
    scenario = BARRY.replace(room={"reflectance": 0.5}, leds={"photometry": bulb})
    patches, glow = reflections.exitance(scenario.room, scenario.leds, 1)
    ceiling = slice(-patches.counts[-1], None)
    assert (glow[0] * patches.areas)[ceiling].sum() == pytest.approx(0.25, rel=1e-3)


def test_the_room_is_solved_once_and_people_do_not_matter():
    poses = random_poses(0, 6, ODD.room.size_m)
    batch = vlcbo.reflected_gains(ODD, poses, UP)
    solved = reflections.exitance.cache_info().misses
    crowded = ODD.replace(bystanders={"positions_m": [[3, 1]]}, body=NO_BODY)
    np.testing.assert_allclose(
        [vlcbo.reflected_gains(crowded, poses[k], UP) for k in range(6)], batch
    )
    assert reflections.exitance.cache_info().misses == solved


@pytest.mark.parametrize(("reflectance", "bounces"), [(0.5, 0), (0.5, 2.5), (1, None)])
def test_bad_bounces(reflectance, bounces):
    with pytest.raises(vlcbo.InputError, match=f"bounces = {bounces}"):
        vlcbo.reflected_gains(
            BARRY.replace(room={"reflectance": reflectance}), BARRY_POSE, UP, bounces
        )
