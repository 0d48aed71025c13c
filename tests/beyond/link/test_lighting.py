import numpy as np
import pytest
from support import NO_BODY, PAPER

import vlcbo


@pytest.fixture(scope="module")
def komine():
    """The room of Komine and Nakagawa (2004), as quoted in github.com/com-rs/comnum."""
    axis = np.add.outer([1.25, 3.75], 0.01 * (np.arange(60) - 29.5)).ravel()
    order = -np.log(2) / np.log(np.cos(np.radians(70)))
    return PAPER.replace(
        room={"size_m": [5, 5, 3]},
        leds={
            "positions_m": [(x, y, 2.5) for x in axis for y in axis],
            "half_angle_deg": 70,
            "flux_lm": 0.73 * 2 * np.pi / (order + 1),
        },
        receiver={"concentrator_index": 1.5},
        body=NO_BODY,
    )


def over_the_desk(evaluate):
    """Values on a grid of 51 × 51 points. By the room's symmetry, an eighth of them is enough."""
    steps = np.indices((51, 51)).reshape(2, -1).T
    mirrored = np.sort(np.minimum(steps, 50 - steps), axis=1)
    distinct, index = np.unique(mirrored, axis=0, return_inverse=True)
    points_m = np.insert(distinct / 10, 2, 0.85, axis=1)
    return evaluate(points_m)[index]


def test_komines_illuminance(komine):
    lux = over_the_desk(lambda points_m: vlcbo.illuminance(komine, points_m))
    assert (lux.min(), lux.max(), lux.mean()) == pytest.approx((313.5, 1211.5, 865.7), abs=0.1)


@pytest.mark.slow
def test_komines_direct_power(komine):
    def total_gain(points_m):
        return vlcbo.channel_gains(komine, vlcbo.Pose(points_m), (0, 0, 1)).sum(axis=1)

    dbm = 10 * np.log10(20 * over_the_desk(total_gain))  # each LED emits 20 mW
    assert (dbm.min(), dbm.max()) == pytest.approx((-2.8, 4.0), abs=0.1)
    assert dbm.mean() == pytest.approx(2.11, abs=0.01)  # recomputed there; the paper prints 2.0


def test_a_wall_is_lit_by_the_cosine_law_unless_someone_stands_in_the_way():
    scenario = PAPER.replace(leds={"positions_m": [[2, 3, 3]], "flux_lm": [1000]})
    assert vlcbo.illuminance(scenario, (0, 3, 1), (1, 0, 0)) == pytest.approx(1000 / np.pi / 2 / 8)
    shaded = scenario.replace(bystanders={"positions_m": [[0.4, 3]]})
    assert vlcbo.illuminance(shaded, (0, 3, 1), (1, 0, 0)) == 0


def test_the_flux_must_be_known():
    with pytest.raises(vlcbo.InputError, match=r"leds\.flux_lm"):
        vlcbo.illuminance(PAPER, (1, 1, 1))
