import pytest
from support import PAPER

import vlcbo
from vlcbo import InputError, cli
from vlcbo.files.text import read_toml
from vlcbo.notebook import Recorder


@pytest.mark.parametrize("depth", [40, 5000])
@pytest.mark.parametrize(
    "nest",
    [
        lambda n: "a = " + "[" * n + "]" * n,
        lambda n: "a = " + "{a = " * n + "1" + "}" * n,
        lambda n: "a." * n + "a = 1",
        lambda n: "[" + "a." * n + "a]",
        lambda n: "a = {" + "a." * n + "a = 1}",
    ],
)
def test_toml_that_is_nested_too_deeply_is_refused(tmp_path, nest, depth):
    path = tmp_path / "deep.toml"
    path.write_text(nest(10))
    assert list(read_toml(path)) == ["a"]
    path.write_text(nest(depth))
    with pytest.raises(InputError, match="nested too deeply; the limit is 32"):
        read_toml(path)


@pytest.mark.parametrize("encoding", [-1, b"utf-8", ["utf-8"], "utf\0", "hex", "klingon"])
def test_a_bad_encoding_is_named(tmp_path, encoding):
    (tmp_path / "walk.csv").write_text("t_s")
    with pytest.raises(InputError, match=r"encoding = |unknown encoding"):
        vlcbo.load_track(tmp_path / "walk.csv", PAPER, encoding=encoding)


@pytest.mark.parametrize(
    "use",
    [
        lambda path: vlcbo.load_track(path, PAPER),
        vlcbo.load_scenario,
        vlcbo.load_photometry,
        lambda path: vlcbo.load_scenario("paper", leds={"photometry": path}),
        Recorder,
    ],
)
def test_a_nul_in_a_path_is_named(use):
    with pytest.raises(InputError, match="NUL character"):
        use("a\0b.txt")


@pytest.mark.parametrize(
    "command",
    [
        "init a\0b",
        "run a\0b",
        "run paper --out a\0b",
        "design a\0b --rate 1 --max-tilt-deg 0",
        "design - --rate 1 --max-tilt-deg 0 --out a\0b",
    ],
    ids=repr,
)
def test_the_command_names_a_nul(command, capfd):
    assert cli.main(command.split()) == 2
    assert "NUL character" in capfd.readouterr().err
