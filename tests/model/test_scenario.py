import pickle

import numpy as np
import pytest
from support import PAPER

from vlcbo import InputError, Scenario


def test_replace_changes_only_what_it_names():
    first = PAPER.replace(receiver={"fov_deg": 45}, room={"reflectance": {"floor": 0.1}})
    second = first.replace(receiver={"area_cm2": 2}, room={"reflectance": {"x0": 0.5}})
    assert (second.receiver.fov_deg, second.receiver.area_cm2) == (45, 2)
    assert [second.room.reflectance[name] for name in ("floor", "x0", "x1")] == [0.1, 0.5, 0.8]
    assert Scenario.paper() == PAPER != first


def test_scenarios_are_values():
    same = PAPER.replace(room={"size_m": [6, 6, 3]}, leds={"normals": [0, 0, -2]})
    assert len({PAPER, same, pickle.loads(pickle.dumps(PAPER))}) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reciever": {}}, "unknown section 'reciever'; did you mean 'receiver'"),
        ({"receiver": {"fov": 45}}, "did you mean 'fov_deg'"),
        ({"receiver": 45}, "receiver = 45 must be a table"),
        ({"receiver": {"fov_deg": 120}}, "fov_deg = 120 must be .* at most 90"),
        ({"receiver": {"fov_deg": True}}, "fov_deg = True must be numeric"),
        ({"receiver": {"noise_dbm": float("nan")}}, "noise_dbm = nan"),
        ({"signal": {"variance": 4}}, "variance = 4 must be below signal.amplitude² = 4"),
        ({"leds": {"positions_m": [[100, 100, 300]]}}, r"positions_m\[0\].*centimetres"),
        ({"leds": {"positions_m": []}}, "one or more"),
        ({"leds": {"positions_m": np.ones((20_001, 3))}}, "20,001 LEDs; the limit is 20,000"),
        ({"leds": {"normals": [[0, 0, -1]] * 2}}, "normals has 2 entries.*each of the 9"),
        ({"leds": {"normals": [0, 0, 0]}}, "length above 0"),
        ({"room": {"reflectance": {"wall": 0.5}}}, "unknown key of room.reflectance 'wall'"),
        ({"body": {"cylinders_m": [0.3, 1.8]}}, r"\[diameter, height\]"),
        ({"bystanders": {"positions_m": [[7, 1]]}}, r"bystanders.positions_m\[0\].*outside"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        PAPER.replace(**changes)
