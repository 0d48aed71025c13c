"""What users stored with release dd04cdf (format 1) opens whole.

In released/study, that release wrote designs.csv and results/ from the other files, by

    vlcbo design poses.csv --scenario room.toml --rate 4 --max-tilt-deg 30 > designs.csv
    vlcbo run grid.toml

Each release wrote its file in released/pickles, by the script there. Never write any of them again
with a later version.
"""

import io
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import vlcbo
from vlcbo.batch import results, runner

STUDY = Path(__file__).parent / "released" / "study"
DESIGNS = pd.read_csv(STUDY / "designs.csv")
POSE_COLUMNS = ["x_m", "y_m", "z_m", "yaw_deg", "pitch_deg", "roll_deg", "heading_deg"]
GAP = 1e-4  # the default, within which two optimal designs agree


def command(folder, line):
    words = [sys.executable, "-m", "vlcbo", *line.split()]
    return subprocess.check_output(words, cwd=folder, text=True)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(STUDY, tmp_path / "study")


@pytest.mark.parametrize("name", ["poses.csv", "designs.csv"])
def test_the_scenario_and_the_poses_give_the_released_designs(name):
    room = vlcbo.load_scenario(STUDY / "room.toml")
    times_s, track = vlcbo.load_track(STUDY / name, room)
    angles = [getattr(track, column) for column in POSE_COLUMNS[3:]]
    assert_allclose(times_s, DESIGNS.t_s)
    assert_allclose(np.column_stack([track.position_m, *angles]), DESIGNS[POSE_COLUMNS])
    found = vlcbo.design(room, track, rate=4, max_tilt_deg=30)
    assert list(found.status) == list(DESIGNS.status)
    assert_allclose(found.power, DESIGNS.power, rtol=GAP)


def test_the_command_writes_the_released_table():
    printed = command(STUDY, "design poses.csv --scenario room.toml --rate 4 --max-tilt-deg 30")
    table = pd.read_csv(io.StringIO(printed))
    assert list(table) == list(DESIGNS)
    same = [*POSE_COLUMNS, "label", "t_s", "feasible", "status"]
    pd.testing.assert_frame_equal(table[same], DESIGNS[same], check_exact=True)
    assert_allclose(table[["power", "rate"]], DESIGNS[["power", "rate"]], rtol=GAP)


def test_the_released_points_merge_to_the_released_tables(study, monkeypatch):
    out = study / "results"
    before = contents(out)
    for path in [*out.glob("*.*"), *out.glob("study/*.*")]:
        if path.is_file():
            path.unlink()
    # Other code gives another fingerprint, which would have the points computed again.
    monkeypatch.setattr(
        results,
        "fingerprint",
        lambda point: pd.read_json(out / point.folder / "run.json", typ="series").fingerprint,
    )
    assert runner.run_grid(study / "grid.toml", out, 1, None, 300)
    after = contents(out)
    assert after.keys() >= before.keys()
    assert {name.suffix for name in after.keys() - before.keys()} == {".html"}
    for name in before:
        if name.suffix == ".csv" or len(name.parts) == 3:  # every table, and all of each point
            assert after[name] == before[name], name
    page = (out / "index.html").read_text("utf-8")
    assert "A tilt saves power." in page
    assert "Power against the tilt limit." in page
    assert page.count("A tilt saves power.") == 1  # though two points judge it
    assert "1 claim in this study" in page
    assert "Joint Beamforming" not in page


def test_a_released_folder_resumes_and_nothing_is_lost(study):
    out = study / "results"
    rerun, left = sorted(path.parent.relative_to(out) for path in out.glob("study/*/run.json"))
    own = {Path("notes.txt"): b"mine", rerun / "fit.csv": b"a,b\n1,2\n"}
    for name, content in {**own, rerun / "curve.png": b"retouched"}.items():
        (out / name).write_bytes(content)
    before = contents(out)
    grid = study / "grid.toml"
    grid.write_text(grid.read_text().replace("[45, 60]", "[45]"))

    assert "0 finished, 1 to run" in command(study, "run grid.toml")
    after = contents(out)
    kept = rerun / "curve.kept-1.png"
    assert after[kept] == b"retouched"
    for name in before:
        if name in own or name.parent == left:
            assert after[name] == before[name], name
    # The release's own files are known as ours, so none is set aside. One point makes no sweep.
    pages = {Path("grid.html"), rerun.with_name(f"{rerun.name}.html")}
    assert after.keys() - before.keys() == {kept, *pages}
    assert {name.stem for name in before.keys() - after.keys()} <= {"sweep-1"}
    for table in ("powers.csv", "summary.csv", "claims.csv"):
        old, new = (pd.read_csv(io.BytesIO(files[rerun / table])) for files in (before, after))
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=GAP, atol=0)
    assert "1 finished, 0 to run" in command(study, "run grid.toml")


@pytest.mark.parametrize("release", ["dd04cdf", "6f3dee9", "3fd5268"])
def test_released_pickles_load_and_work(release):
    stored = pickle.loads((STUDY.parent / "pickles" / f"{release}.pickle").read_bytes())
    room, poses, found = stored["scenario"], stored["pose"], stored["design"]
    assert room == room.replace(leds={"bias_a": 1}, receiver={"fov_deg": 70})
    assert type(found) is vlcbo.Design
    assert_allclose(vlcbo.design(room, poses, rate=3, max_tilt_deg=30).power, found.power, GAP)
    assert_allclose(vlcbo.achievable_rate(room, poses, found.normal, found.beam), 3)
    assert stored["outage"].rates.shape == (2, 9)
    assert len(stored["walk"].pose) == 6
    if release == "3fd5268":  # its followers run on in test_follower.py
        assert type(stored["run"]) is vlcbo.Run
        assert np.isnan(stored["run"].outage_high)
    if release != "dd04cdf":
        assert type(stored["users"]) is vlcbo.Users
        assert type(stored["schedule"]) is vlcbo.Schedule
        assert stored["schedule"].at(0.3).power == stored["schedule"].design.power[1]
