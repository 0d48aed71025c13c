"""Names that have moved, at the places where users' programs and pickles look for them."""

import sys

import vlcbo
from vlcbo.schemes import audit, design, result, shared, tracking
from vlcbo.solvers.problem import Problem

for _name, _module in {
    "audit": audit,
    "optimise": design,
    "result": result,
    "tracking": tracking,
}.items():
    sys.modules[f"vlcbo.{_name}"] = _module
    setattr(vlcbo, _name, _module)

# Set from here, so that the solvers need not know a scenario.
Problem.of = staticmethod(shared.problem_of)  # type: ignore[attr-defined]
