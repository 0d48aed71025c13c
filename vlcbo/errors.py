"""The errors that the package raises."""

from __future__ import annotations


class InputError(ValueError):
    """Bad input. The message names the field, the value and what is allowed."""


class PoseError(InputError):
    """One pose of a batch is impossible. A file reader turns `index` into a line number."""

    def __init__(self, index: tuple[int, ...], problem: str) -> None:
        super().__init__(index, problem)
        self.index = index
        self.problem = problem

    def __str__(self) -> str:
        subscript = list(self.index) if self.index else ""
        return f"position_m{subscript} = {self.problem}"


class SolverError(RuntimeError):
    """A solver failed, or its answer did not pass the model. Never a sign of infeasibility."""
