"""Links, drives, backslashes and long paths. Windows paths are imitated; Windows is not run."""

import posixpath
import shutil
from pathlib import PureWindowsPath

import pytest

from vlcbo.batch.grid import load_grid
from vlcbo.batch.paths import layout, relative
from vlcbo.batch.task import run_task, task_of


def sent(grid):
    task = task_of(load_grid(grid)[0].points[0], 300)
    return task, {relative(place, task.folder) for place in task.files}


@pytest.mark.parametrize("link", ["folder", "grid", "notebooks"])
def test_inputs_stand_beside_the_notebook_through_any_link(study, tmp_path_factory, link):
    far = tmp_path_factory.mktemp("far")
    store = tmp_path_factory.mktemp("store")
    (store / "b.txt").touch()
    data = study.folder / "data"
    data.mkdir()
    (data / "a.txt").touch()
    (data / "more").symlink_to(store)
    (data / "loop").symlink_to(data)
    grid = study.grid('inputs = ["data"]')
    (far / "link").symlink_to(grid if link == "grid" else study.folder)
    (far / "own.toml").write_text('[[run]]\nnotebook = "link/toy"\ninputs = ["link/data"]')
    path = {"folder": "link/grid.toml", "grid": "link", "notebooks": "own.toml"}[link]
    assert sent(far / path)[1] == {"data/a.txt", "data/more/b.txt"}


def test_drives_and_shares_become_folders_with_forward_slashes():
    paths = [
        PureWindowsPath(text)
        for text in (r"C:\py\nb\a.ipynb", r"c:\PY\x.csv", r"D:\py\x.csv", r"\\host\share\py\x.csv")
    ]
    places = layout(paths)
    assert len(set(places.values())) == 4
    assert not set("".join(places.values())) & set("\\:")
    home = places[paths[0]].rpartition("/")[0]
    for path in paths[1:]:
        way = relative(places[path], home)
        assert posixpath.normpath(f"{home}/{way}") == places[path]
    assert relative(places[paths[1]], home) == "../x.csv"


def test_a_grid_written_on_windows_sends_no_backslash(study):
    (study.folder / "data" / "sub").mkdir(parents=True)
    for name in ("a.txt", "sub/b.txt"):
        (study.folder / "data" / name).touch()
    text = r"set = { file = 'data\a.txt', hold = 'data\sub', word = '\alpha' }"
    task, names = sent(study.grid(text + "\n" + r"inputs = ['data\sub']"))
    assert names == {"data/a.txt", "data/sub/b.txt"}
    assert [task.injected[k] for k in ("file", "hold", "word")] == [
        *("data/a.txt", "data/sub", r"\alpha")
    ]


@pytest.mark.slow
def test_a_deep_study_runs_in_a_short_scratch_folder(study):
    deep = study.folder.joinpath(*["a folder with a long name"] * 9, "study")
    far = study.folder.joinpath(*["another folder with a long name"] * 7, "walk.txt")
    for path in (deep / "data" / "a.txt", deep.parent / "common" / "b.txt", far):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(path.stem)
    code = """
import glob, os
names = [*glob.glob("da" + "ta/*"), "../common/b.txt", "../study/data/a.txt", file]
print(*(open(name).read() for name in names), file=open("read.txt", "w"))
print(max(len(os.path.abspath(name)) for name in names), file=open("longest.txt", "w"))
"""
    study.notebook("toy", 'file = ""', code)
    for path in (study.folder / "toy.ipynb", study.grid(f"set.file = '{far}'\ninputs = ['data']")):
        shutil.move(path, deep)
    outcome = run_task(sent(deep / "grid.toml")[0], lambda: False)
    assert outcome.files["read.txt"].split() == [b"a", b"b", b"a", b"walk"]
    assert int(outcome.files["longest.txt"]) < 200
