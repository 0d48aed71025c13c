"""The errors that the package raises."""

from __future__ import annotations


class InputError(ValueError):
    """Bad input. The message names the field, the value and what is allowed.

    A request that is too large is bad input too. One call takes at most 10⁹ cases after
    broadcasting, and only as many as the process's memory can hold. Ask for more in parts.

    A pose that cannot be served is not an error. It is a result: see `Design.status`.

    Examples
    --------
    >>> try:
    ...     vlcbo.Scenario.paper().replace(receiver={"fov_deg": 120})
    ... except vlcbo.InputError as error:
    ...     print(error)
    receiver.fov_deg = 120 must be a finite number above 0 and at most 90
    """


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
    """A solver failed, or its answer broke a limit when it was checked against the model.

    It never means that a pose cannot be served. That is a result: see `Design.status`.

    Examples
    --------
    A rate that is out of reach raises nothing:

    >>> room = vlcbo.Scenario.paper()
    >>> pose = vlcbo.Pose((2.8, 2.4, 1.2))
    >>> try:
    ...     print(vlcbo.design(room, pose, rate=20, max_tilt_deg=30).status)
    ... except vlcbo.SolverError as error:
    ...     print("the solver failed:", error)
    too little drive
    """
