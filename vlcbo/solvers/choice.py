"""Which solver a name stands for on this machine."""

import warnings
from functools import cache
from typing import Any

from vlcbo import checks
from vlcbo.errors import InputError, SolverError

SOLVERS = ("auto", "mosek", "clarabel", "scs", "direct")
MAX_CONIC_LEDS = 64  # the time of an SDP grows with about the sixth power of its size


class LicenceError(InputError, SolverError):
    """MOSEK was asked for by name, and cannot solve here."""


@cache
def mosek_is_licensed() -> bool:
    """Whether MOSEK can solve here. cvxpy lists it as installed even without a licence."""
    try:
        import mosek
    except ImportError:
        return False
    granted = False
    try:
        with mosek.Env() as env:
            env.checkoutlicense(mosek.feature.pts)
            granted = True
            env.checkoutlicense(mosek.feature.pton)  # cones and SDPs need this one as well
    except mosek.Error as error:
        if granted:  # having no licence at all is ordinary, and needs no word
            warnings.warn(
                f'the MOSEK licence does not cover conic programs ({error}); "auto" uses Clarabel',
                stacklevel=1,
            )
        return False
    return True


def choose_solver(name: str) -> str:
    """The solver that `name` stands for: "auto" is MOSEK if it is licensed, else Clarabel."""
    if name == "auto":
        return "mosek" if mosek_is_licensed() else "clarabel"
    if name == "mosek" and not mosek_is_licensed():
        raise LicenceError(
            'solver = "mosek" needs the mosek package and a licence, and found none; use "auto", '
            '"clarabel", "scs" or "direct"'
        )
    return name


def cvxpy_options(solver: str = "auto") -> dict[str, Any]:
    """Keyword arguments for the `solve` of your own cvxpy problem: MOSEK if licensed, or Clarabel.

    A bare `solve()` fails where MOSEK is installed and has no licence. `solver` is "auto",
    "mosek", "clarabel" or "scs".
    """
    name = choose_solver(checks.choice("solver", solver, SOLVERS[:-1]))
    return {"solver": name.upper()} | ({"eps_abs": 1e-8, "eps_rel": 1e-8} if name == "scs" else {})
