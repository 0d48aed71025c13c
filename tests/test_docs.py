"""The examples in the docs run as they are printed, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_your_own_room_leads_to_a_swept_figure_in_under_ten_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    paper, sweep, design = blocks("docs/your-own-room.md", "sh")
    assert len((paper + sweep).splitlines()) < 10
    printed = subprocess.check_output(["sh", "-ec", paper + sweep + design], text=True)
    assert "not the paper's setting" in printed
    assert ",True," in printed.splitlines()[-1]
    figures = tmp_path / "results" / "figures"
    assert len(list(figures.glob("*.pdf"))) == len(list(figures.glob("*.csv"))) == 15
    claims = pd.read_csv(tmp_path / "results" / "claims.csv", index_col="id")
    assert claims.verdict["9a-jumps"] == "not applicable"
    folder = tmp_path / "fov" / "2_fixed_ao"
    assert (folder / "sweep-1.png").exists()
    assert pd.read_csv(folder / "summary.csv")["receiver.fov_deg"].tolist() == [45, 60, 75]
    exec(*blocks("docs/your-own-room.md", "python"), {})


@pytest.mark.parametrize("page", ["README.md", "docs/interface.md"])
def test_python_examples(page, capsys):
    exec(*blocks(page, "python"), {})
    assert "0.056" in capsys.readouterr().out


def test_the_example_of_following(capsys):
    exec(*blocks("docs/moving.md", "python"), {})
    assert float(capsys.readouterr().out.split()[1]) < 0.01


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / file).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / file).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_examples_of_comparing():
    first, paired = blocks("docs/comparing.md", "python")
    exec(first, names := {})
    table = names["table"]
    assert table.invalid["level"] == 0
    assert table.served["level"] > 0.9
    assert table.median_power["exact"] < table.median_power["level"] < table.median_power["fixed"]
    exec(paired, names)
    assert names["median_interval"](names["difference_db"])[1] > 0


def test_the_textbook_map_takes_ten_lines():
    (code,) = blocks("docs/link.md", "python")
    assert len(code.splitlines()) <= 10
    command = [sys.executable, "-c", code + "print(dbm.max())"]
    printed = subprocess.check_output(command, env=os.environ | {"MPLBACKEND": "agg"})
    assert float(printed) == pytest.approx(4.0, abs=0.15)
