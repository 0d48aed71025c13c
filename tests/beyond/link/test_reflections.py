import numpy as np
import pytest
from rays import BARRY, BARRY_POSE, ODD, received, trace
from support import NO_BODY, random_poses

import vlcbo
from vlcbo.beyond.link import reflections
from vlcbo.beyond.link.form_factors import form_factors
from vlcbo.beyond.link.patches import SURFACES, Patches, patches_of
from vlcbo.model.lamps import Photometry

UP = (0, 0, 1)


@pytest.mark.slow
def test_barrys_configuration_a():
    assert vlcbo.channel_gains(BARRY, BARRY_POSE, UP)[0] == pytest.approx(1.23e-6, rel=0.005)
    sums = [vlcbo.reflected_gains(BARRY, BARRY_POSE, UP, bounces)[0] for bounces in (1, 2, 3, None)]
    each = np.diff(sums[:3], prepend=0)
    assert each[:2] == pytest.approx([0.505e-6, 0.430e-6], rel=0.03)
    # The published third bounce, 0.269e-6, is 4% above what ray tracing converges to (see
    # docs/rooms.md), so that one is held to two ray tracers instead: a prototype's, and ours.
    assert each == pytest.approx([0.499e-6, 0.429e-6, 0.260e-6], rel=0.03)
    bounces = trace(BARRY, 0, 3, rays=1_500_000)
    by_tracing = [received(BARRY, BARRY_POSE, bounce)[0].sum() for bounce in bounces]
    assert each == pytest.approx(by_tracing, rel=0.01)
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
    # The midpoint rule over each wall, from the PD's height up to the lamp's.
    shares = (np.arange(300) + 0.5) / 300
    strip_m = 2.5 - place[2]
    along, z = np.meshgrid(5 * shares, place[2] + strip_m * shares)

    def hop(ray, wall_axis):
        """cos × cos / distance², between a level device and a wall."""
        return abs(ray[..., 2] * ray[..., wall_axis]) / np.sum(ray * ray, axis=-1) ** 2

    expected = 0
    for axis, side in np.ndindex(2, 2):
        wall = np.insert(np.stack([along, z], axis=-1), axis, 5 * side, axis=-1)
        both_hops = hop(wall - 2.5, axis) * hop(wall - place, axis)
        expected += 0.8e-4 / np.pi**2 * both_hops.mean() * 5 * strip_m
    link = scenario, vlcbo.Pose(place), UP
    assert vlcbo.reflected_gains(*link, 1) / expected == pytest.approx(1, rel=0.015)
    timed = vlcbo.frequency_response(*link, 0, bounces=1)[:, 0] - vlcbo.channel_gains(*link)
    assert timed / expected == pytest.approx(1, rel=0.015)


@pytest.mark.slow
def test_form_factors_sum_to_one_and_match_the_cubes():
    assert np.abs(form_factors(patches_of(ODD.room)).sum(axis=1) - 1).max() < 1e-8
    in_cube = form_factors(Patches((2, 2, 2)))
    between_faces = in_cube.reshape(6, 400, 6, 400).sum(axis=(1, 3)) / 400
    assert between_faces[0] == pytest.approx([0, 0.19982, *[0.20004] * 4], abs=1e-5)


@pytest.mark.slow
def test_all_the_light_is_absorbed_in_the_end():
    patches = patches_of(ODD.room)
    exitance = reflections.exitance(ODD.room, ODD.leds, None)
    reflectance = np.repeat([ODD.room.reflectance[name] for name in SURFACES], patches.counts)
    absorbed = exitance * patches.areas * (1 - reflectance) / reflectance
    assert absorbed.sum(axis=1) == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize("led", [0, 1])
@pytest.mark.slow
def test_against_ray_tracing_in_an_uneven_room(led):
    bounces = list(trace(ODD, led, 2))
    for attitude in [(0, 90, 0), (90, 80, 10), (200, 130, 0)]:
        pose = vlcbo.Pose((3, 1.4, 1.1), *attitude)
        expected = sum(received(ODD, pose, bounce)[0].sum() for bounce in bounces)
        assert vlcbo.reflected_gains(ODD, pose, UP, 2)[led] == pytest.approx(expected, rel=0.02)


def test_a_lamp_that_shines_everywhere_loses_nothing_to_its_ceiling():
    bulb = Photometry([0], [0, 180], [[1, 1]])
    scenario = BARRY.replace(room={"reflectance": 0.5}, leds={"photometry": bulb})
    patches = patches_of(scenario.room)
    exitance = reflections.exitance(scenario.room, scenario.leds, 1)
    ceiling = slice(-patches.counts[-1], None)
    assert (exitance[0] * patches.areas)[ceiling].sum() == pytest.approx(0.25, rel=1e-3)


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
