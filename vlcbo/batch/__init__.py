"""Run notebooks across a grid. This layer knows notebooks and files, and no physics.

`runner.run_grid` takes a grid through four stages:

1. Read: `grid` gives the `points`, with `notebooks`, `parameters`, `overrides` and `inputs`.
2. Run: each point becomes a `task`. A `child` process runs it in a `kernel`, on this machine or on
   a `cluster`.
3. Store: `results` keeps each point's files, and `published` those of the report. Both use `disk`.
4. Report: `report` writes the merged `tables`, the `sweeps`, the `figures` and the pages.
"""
