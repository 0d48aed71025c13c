import pytest

from vlcbo import InputError
from vlcbo.files.text import read_toml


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
