import numpy as np
import pytest
from support import NO_BODY, PAPER

import vlcbo


@pytest.fixture(scope="module")
def komine():
    """Komine and Nakagawa (2004), as quoted in github.com/com-rs/comnum: the room, and its desk."""
    axis = np.add.outer([1.25, 3.75], 0.01 * (np.arange(60) - 29.5)).ravel()
    order = -np.log(2) / np.log(np.cos(np.radians(70)))
    scenario = PAPER.replace(
        room={"size_m": [5, 5, 3]},
        leds={
            "positions_m": [(x, y, 2.5) for x in axis for y in axis],
            "half_angle_deg": 70,
            "flux_lm": 0.73 * 2 * np.pi / (order + 1),
        },
        receiver={"concentrator_index": 1.5},
        body=NO_BODY,
    )
    desk = np.linspace(0, 5, 51)
    return scenario, np.array([(x, y, 0.85) for x in desk for y in desk])


def test_komines_illuminance(komine):
    lux = vlcbo.illuminance(*komine)
    assert (lux.min(), lux.max(), lux.mean()) == pytest.approx((313.5, 1211.5, 865.7), abs=0.1)


def test_komines_direct_power(komine):
    scenario, desk = komine
    milliwatts = [
        20 * vlcbo.channel_gains(scenario, vlcbo.Pose(row), (0, 0, 1)).sum(axis=1)
        for row in np.split(desk, 51)
    ]
    dbm = 10 * np.log10(milliwatts)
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
