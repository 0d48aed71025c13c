"""Each public name explains itself in `help`, and its examples run."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vlcbo
from vlcbo.notebook import Recorder

PUBLIC = {name: getattr(vlcbo, name) for name in vlcbo.__all__} | {"Recorder": Recorder}
METHODS = {
    f"{owner}.{name}": getattr(thing, name)
    for owner, thing in PUBLIC.items()
    if inspect.isclass(thing)
    for name in vars(thing)
    if inspect.isroutine(getattr(thing, name)) and (name[0] != "_" or name == "__call__")
}
DOCUMENTED = {
    name: thing for name, thing in (PUBLIC | METHODS).items() if not name.endswith("Error")
}


def section(thing, *headings):
    """The text under the numpydoc `headings`."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing), flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    return "\n".join(sections.get(heading, "") for heading in headings)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_argument_and_the_result_is_described(name):
    thing = DOCUMENTED[name]
    signature = inspect.signature(thing)
    entries = re.findall(r"^(\S.*?) :", section(thing, "Parameters", "Attributes"), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(entries)))
    assert set(signature.parameters) - {"self"} <= described
    if inspect.isroutine(thing) and signature.return_annotation != "None":
        assert section(thing, "Returns")
    if not dataclasses.is_dataclass(thing):
        assert "_SupportsArray" not in str(signature), "help() spells out ArrayLike"


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finder = doctest.DocTestFinder()
    examples = finder.find(PUBLIC[name], name, globs={"vlcbo": vlcbo, "np": np})
    results = [doctest.DocTestRunner().run(example) for example in examples]
    plt.close("all")
    assert sum(result.attempted for result in results)
    assert not sum(result.failed for result in results)


def test_the_site_has_a_page_for_each_name():
    listing = (Path(__file__).parents[1] / "docs" / "functions.rst").read_text("utf-8")
    assert set(PUBLIC) <= set(re.findall(r"^   \S*?(\w+)$", listing, re.MULTILINE))
