"""The notebook steering_loss: its break-even loss, its flat cell, and its "Try it"."""

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import vlcbo
from vlcbo.files.shipped import NOTEBOOKS


def run(**parameters):
    """The notebook's names after all cells that come before its figure."""
    cells = nbformat.read(NOTEBOOKS / "beyond" / "steering_loss.ipynb", 4).cells
    first, *rest = [cell.source for cell in cells if cell.cell_type == "code"]
    exec(first.replace("import vlcbo.overrides", ""), names := {})
    names.update(parameters, tilt_limits_deg=[30])
    with plt.rc_context():
        for source in rest[:-2]:
            exec(source, names)
    return names


@pytest.fixture(scope="module")
def default():
    return run()


def test_steering_wins_just_below_the_break_even_loss_and_not_just_above(default):
    loss, fixed = default["losses"][30], default["fixed"]
    clipped = fixed.beam.max(axis=1) > 0.999 * default["room"].drive_limit
    for kind in (~fixed.feasible, clipped, fixed.feasible & ~clipped):
        rows = np.flatnonzero(kind & (loss > 0.01))[:3]
        assert len(rows) == 3
        for row in rows:
            for extra, wins in ((-0.002, True), (0.002, False)):
                room = default["room"].replace(receiver={"filter_gain": 1 - loss[row] - extra})
                lossy = vlcbo.design(room, default["poses"][row], rate=4, max_tilt_deg=30)
                assert (lossy.power < fixed.power[row]) == wins


def test_the_ray_inside_the_cell_takes_the_quickest_path(default):
    # From 1 m above the face to 1 m below it, and 2 m along it.
    entry = minimize_scalar(lambda x: np.hypot(1, x) + 1.7 * np.hypot(1, 2 - x)).x
    assert default["inside"](1.7, np.arctan(entry)) == pytest.approx(np.arctan(2 - entry))


def test_a_higher_rate_keeps_the_median_and_doubles_the_poses_gained(default):
    before, after = default["table"].loc[30], run(rate=5)["table"].loc[30]
    assert after.loss == pytest.approx(before.loss, abs=1)
    assert after.gained / before.gained == pytest.approx(2, abs=0.3)
