"""Solve one cvxpy problem, and go on with Clarabel if MOSEK fails."""

from __future__ import annotations

import sys
import time
import warnings
from typing import Any

import cvxpy as cp

from vlcbo.errors import SolverError
from vlcbo.solvers import choice

METHOD = "vlcbo"  # `problem.solve(method=METHOD)` calls `solve_or_fall_back`
_MOSEK_ONLY = ("mosek_params", "save_file", "bfs", "accept_unknown", "eps")  # options of `solve`


def solve_with(problem: cp.Problem, solver: str, **options: Any) -> float:
    """Solve with this very solver. Any failure of it is a `cvxpy.SolverError`."""
    # A licence can expire, or its last seat be taken, after it was checked. cvxpy lets that error
    # through as MOSEK's own.
    mosek = sys.modules.get("mosek")
    mosek_error: Any = getattr(mosek, "Error", ())  # an empty tuple catches nothing
    asked_at = time.monotonic()
    try:
        return problem.solve(solver=solver.upper(), **options)
    except mosek_error as error:
        choice.licence.refuse(str(error).strip(), asked_at)
        raise cp.SolverError(str(error)) from error


def warn_of_fallback(reason: str) -> None:
    """Say why Clarabel solves in the place of MOSEK."""
    warnings.warn(f"MOSEK failed ({reason}); Clarabel takes over", stacklevel=1)


def solve_or_fall_back(problem: cp.Problem, solver: str, **options: Any) -> float:
    """Solve a user's problem with the solver that the name `solver` now stands for."""
    chosen = choice.choose_solver(solver)
    if solver == "auto" and chosen == "mosek":
        try:
            return solve_or_fall_back(problem, "mosek", **options)
        except SolverError as error:
            warn_of_fallback(str(error.__cause__).strip())
            chosen = "clarabel"
    if chosen == "clarabel":
        options = {name: value for name, value in options.items() if name not in _MOSEK_ONLY}
    try:
        optimum = solve_with(problem, chosen, **options)
    except cp.SolverError as error:
        raise SolverError(f"{chosen} failed ({str(error).strip()})") from error
    choice.log_solver(chosen)
    return optimum


cp.Problem.register_solve(METHOD, solve_or_fall_back)
