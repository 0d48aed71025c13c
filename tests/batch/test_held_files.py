"""Files that cannot be written. Windows's refusals and a full disk are imitated."""

import errno
import os
from pathlib import Path

import pandas as pd
import pytest

from vlcbo.batch import runner
from vlcbo.batch.task import Outcome


@pytest.fixture
def held(monkeypatch):
    """Paths that cannot be written, removed or renamed, nor can a folder above them be renamed."""
    paths = set()

    def guard(owner, name, refuses):
        real = getattr(owner, name)

        def guarded(*args, **kwargs):
            if refuses(*args, **kwargs):
                raise PermissionError(errno.EACCES, "in use")
            return real(*args, **kwargs)

        monkeypatch.setattr(owner, name, guarded)

    def touches(*names, **_):
        return any(path.is_relative_to(name) for path in paths for name in names)

    guard(os, "rename", touches)
    guard(os, "replace", touches)
    guard(os, "unlink", lambda path, **_: any(Path(path).match(str(p)) for p in paths))
    guard(Path, "open", lambda path, mode="r", *_, **__: path in paths and mode not in "rb")
    return paths


@pytest.fixture
def sweep(study, monkeypatch):
    """Runs three points whose table holds `word`, with a stand-in for the kernel.

    The function returns whether the results are complete, and how many points ran.
    """

    def run(word, error="", more=None):
        ran = []

        def kernel(task, *_):
            ran.append(task)
            files = {"table.csv": f"word\n{word}\n".encode()} | (more or {})
            return Outcome(files, error, {})

        monkeypatch.setattr(runner, "run_task", kernel)
        (study.folder / "data.txt").write_text(word)
        study.grid('inputs = ["data.txt"]\nvary = { x = [1, 2, 3] }')
        return study.run(jobs=1), len(ran)

    return run


def words(path):
    return pd.read_csv(path).word.tolist()


def test_a_held_table_of_a_point_loses_no_work(study, sweep, held, capsys):
    sweep("old")
    table = study.results / "toy" / "defaults" / "table.csv"
    held.add(table)
    (table.parent / "notes.txt").write_text("mine")
    assert sweep("newer") == (False, 3)
    assert f"{table} cannot be replaced" in capsys.readouterr().err
    assert words(study.results / "toy" / "table.csv") == ["newer"] * 3
    assert sweep("newest") == (False, 3)
    assert sweep("newest") == (False, 0)
    assert words(table) == ["old"]
    held.clear()
    assert sweep("newest") == (True, 0)
    assert words(table) == ["newest"]
    assert {path.name for path in table.parent.iterdir()} == {"notes.txt", "run.json", "table.csv"}
    assert not list((study.results / ".vlcbo").rglob("*.csv"))


@pytest.mark.parametrize("name", ["toy/table.csv", "grid.html"])
def test_a_held_merged_file_gets_a_neighbour_until_it_is_free(study, sweep, held, capsys, name):
    sweep("old")
    path = study.results / name
    held.add(path)
    before = path.read_bytes()
    assert sweep("newer", more={"more.csv": b"word\na\n"}) == (False, 3)
    assert f"{path} cannot be replaced" in capsys.readouterr().err
    assert words(study.results / "toy" / "more.csv") == ["a"] * 3
    beside = path.with_stem(f"{path.stem}.new").read_bytes()
    assert path.read_bytes() == before != beside
    held.clear()
    assert sweep("newer") == (True, 0)
    assert path.read_bytes() == beside
    assert not [*study.results.rglob("*.new.*"), *study.results.rglob("*.kept-*")]


def test_what_cannot_be_removed_is_named_and_fails_nothing(study, sweep, held, capsys):
    sweep("old", more={"gone.csv": b"a\n1\n", "stuck.txt": b""})
    sweep("broken", "an error")
    names = [study.results / "failed/toy/defaults/table.csv", Path("stuck.txt")]
    held.update(names)
    assert sweep("newer") == (True, 3)
    said = capsys.readouterr().err
    assert f"{names[0]}, of an earlier failure" in said
    assert "stuck.txt cannot be removed" in said
    held.clear()
    sweep("old", more={"gone.csv": b"a\n1\n"})
    assert not list(study.results.rglob("stuck*"))
    held.add(study.results / "toy" / "gone.csv")
    assert sweep("newest") == (True, 3)
    assert "gone.csv is out of date" in capsys.readouterr().err


def test_a_name_that_this_disk_refuses_fails_its_point_and_keeps_the_rest(study, sweep, capsys):
    assert sweep("a", more={"n" * 300: b""}) == (False, 3)
    assert "nnn cannot be written here" in capsys.readouterr().err
    assert len(list(study.results.glob("failed/toy/*/table.csv"))) == 3


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
def test_a_full_disk_is_named_and_the_old_report_is_not_offered(
    study, sweep, monkeypatch, capsys, code
):
    def refuse(descriptor):
        raise OSError(code, os.strerror(code))

    sweep("old")
    capsys.readouterr()
    with monkeypatch.context() as full:
        full.setattr(os, "fsync", refuse)
        assert sweep("newer") == (False, 3)
    said = "".join(capsys.readouterr())
    assert said.count(f"({os.strerror(code)}); free some space and run again") == 1
    assert "index.html is from before" in said
    assert "close it" not in said
    assert "Report:" not in said
    assert sweep("newer") == (True, 3)
    assert words(study.results / "toy" / "table.csv") == ["newer"] * 3
    assert not list(study.results.rglob("*.kept-*"))


def test_the_neighbour_of_a_held_report_is_offered(study, sweep, held, capsys):
    sweep("old")
    held.add(study.results / "index.html")
    sweep("broken", "an error")
    assert f"Report: {study.results / 'index.new.html'}" in capsys.readouterr().out
