"""The code that the section notebooks write by hand agrees with the library, and can be changed."""

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

import vlcbo
from vlcbo.claims.setting import diagonal_walk
from vlcbo.experiments import position_in
from vlcbo.files.shipped import NOTEBOOKS

CHECKS = {
    "1_model": ("by_hand", "agree"),
    "2_fixed_ao": ("conic_and_direct", "agree to 1e-4"),
    "3_robust_ao": ("conic_and_direct", "agree to 1e-4"),
    "4_monte_carlo_cdf": ("outage", "rates agree"),
}
CASES = {
    "corridor": {"scenario": "corridor", "changes": {"receiver": {"concentrator_index": 1.5}}},
    "unservable": {"position_m": [6, 6, 1.2]},
}
# Each figure's name in `paper_sweep`, its file, and where the file's columns are in that sweep.
SWEEPS = {
    "2_fixed_ao": [
        ("8a", "fig08a_tilt", [0, 1, 2]),
        ("8b", "fig08b_rate", [0, 1, 2, 3]),
        ("9", "fig09b_walk_power", [0, 1, 2, 3]),
    ],
    "3_robust_ao": [
        ("11a", "fig11a_rate", [0, 1, 2, 3]),
        ("11b", "fig11b_bound", [0, 1, 4, 5, 2, 3]),
        ("11c", "fig11c_tilt", [0, 1]),
    ],
}


def assert_sweep_is_that_of_the_shares(figure, folder):
    """A cell writes its sweep out, and the shares take theirs from `paper_sweep`."""
    name, file, order = figure
    room = vlcbo.load_scenario("corridor", **CASES["corridor"]["changes"])
    pose = vlcbo.Pose(position_in(room), -45, 30)
    poses = diagonal_walk(room, pose) if name == "9" else pose
    power = vlcbo.design(
        room, poses, **vlcbo.paper_sweep(name), method="paper", solver="direct"
    ).power
    expected = power.reshape(-1, power.shape[-1])[order]
    saved = pd.read_csv(folder / f"{file}.csv", index_col=0).to_numpy().T[: len(order)]
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(saved, expected, rtol=1e-9)


def run(name, folder, parameters, old="", new=""):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    for cell in notebook.cells:
        cell.source = cell.source.replace(old, new) if cell.cell_type == "code" else cell.source
    given = parameters | {"pose_count": 0, "output_dir": str(folder)}
    papermill.execute_notebook(notebook, None, given, progress_bar=False)
    table, column = CHECKS[name]
    return pd.read_csv(folder / f"{table}.csv")[column]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", CHECKS)
def test_it_agrees_away_from_the_defaults(name, case, tmp_path):
    assert run(name, tmp_path, CASES[case]).all()
    if case == "corridor":
        for figure in SWEEPS.get(name, ()):
            assert_sweep_is_that_of_the_shares(figure, tmp_path)


def test_it_agrees_with_true_bounds_where_the_start_is_not_the_devices_normal(tmp_path):
    parameters = {"gain_bounds": "true", "jitter_deg": 3, "rate": 8}
    assert run("3_robust_ao", tmp_path, parameters).all()
    history = pd.read_csv(tmp_path / "robust_convergence.csv")
    assert history["robust OAR"].notna().any()
    assert history["robust non-OAR"].isna().all()


def test_a_changed_constraint_changes_fig_7_and_the_check_notices(tmp_path):
    assert not run("2_fixed_ao", tmp_path, {}, "cp.diag(P) <= 1", "cp.diag(P) <= 0.15").any()
    first = pd.read_csv(tmp_path / "fig07_convergence.csv")["non-OAR"][0]
    library = pd.read_csv(tmp_path / "conic_and_direct.csv")["power (direct)"][0]
    assert library * 1.01 < first < library * 1.5
