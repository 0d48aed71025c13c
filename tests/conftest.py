import pytest


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Under nbval, a figure that is not fit to print fails its cell."""
    with pytest.MonkeyPatch.context() as patch:
        if item.path.suffix == ".ipynb":
            patch.setenv("VLCBO_CHECK_FIGURES", "1")
        return (yield)
