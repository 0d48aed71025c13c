"""Which solver a name stands for on this machine."""

from functools import cache

from vlcbo.errors import InputError

SOLVERS = ("auto", "mosek", "clarabel", "scs", "direct")
MAX_CONIC_LEDS = 64  # the time of an SDP grows with about the sixth power of its size


@cache
def mosek_is_licensed() -> bool:
    """Whether MOSEK can solve here. cvxpy lists it as installed even without a licence."""
    try:
        import mosek
    except ImportError:
        return False
    try:
        with mosek.Env() as env:
            env.checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        return False
    return True


def choose_solver(name: str) -> str:
    """The solver that `name` stands for: "auto" is MOSEK if it is licensed, else Clarabel."""
    if name == "auto":
        return "mosek" if mosek_is_licensed() else "clarabel"
    if name == "mosek" and not mosek_is_licensed():
        raise InputError(
            'solver = "mosek" needs the mosek package and a licence, and found none; use "auto", '
            '"clarabel", "scs" or "direct"'
        )
    return name
