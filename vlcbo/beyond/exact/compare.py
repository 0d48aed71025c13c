"""`compare`: a fair table of anyone's schemes against the paper's and the optimum."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vlcbo import checks, request
from vlcbo.audit import worst_case_rate
from vlcbo.checks import Array, Mask
from vlcbo.errors import InputError
from vlcbo.intervals import median_interval, share_of
from vlcbo.model.channel import flat_cases
from vlcbo.model.pose import Pose
from vlcbo.model.rate import achievable_rate
from vlcbo.model.scenario import Scenario
from vlcbo.optimise import design

BUILT_IN = ("fixed", "paper", "exact")


def compare(
    scenario: Scenario,
    poses: Pose,
    schemes: Mapping[str, Callable[..., Any]],
    *,
    rate: ArrayLike,
    max_tilt_deg: ArrayLike,
    jitter_deg: ArrayLike = 0,
) -> pd.DataFrame:
    """A table with a row for each of `schemes`, and then for "fixed", "paper" and "exact".

    `scheme(scenario, poses, rate=rate, max_tilt_deg=max_tilt_deg)` is called once, and gives
    normals (..., 3) and beams (..., N), or a `Design`. Each answer is checked: a pose is served
    only if the normal and the beam keep their limits, and the rate holds over the whole box of
    `jitter_deg`. docs/comparing.md explains the columns. For a CDF,
    `table.attrs["percentiles_db"][name]` has the percentiles 0 to 100 of the power over "exact".
    """
    if not isinstance(schemes, Mapping):
        raise InputError(f'schemes = {checks.brief(schemes)} must be like {{"mine": function}}')
    for name, scheme in schemes.items():
        if name in BUILT_IN or not callable(scheme):
            rule = "needs another name" if name in BUILT_IN else "must be a function"
            raise InputError(f"the scheme {name!r} {rule}; {', '.join(BUILT_IN)} are built in")
    shape, flat, (rates, tilts, jitter) = flat_cases(
        scenario,
        poses,
        40 + 2 * len(schemes),
        rate=request.check_rate(rate),
        max_tilt_deg=request.check_tilt(max_tilt_deg),
        jitter_deg=request.check_jitter(jitter_deg),
    )
    ours = partial(design, scenario, flat, rate=rates, max_tilt_deg=tilts, jitter_deg=jitter)
    built_in = (partial(ours, max_tilt_deg=0), partial(ours, method="paper", solver="direct"), ours)
    given = poses if poses.shape == shape else flat[np.arange(len(flat)).reshape(shape)]

    def answer_of(name: str) -> tuple[Array, Array]:
        if name in BUILT_IN:
            found = built_in[BUILT_IN.index(name)]()
            return found.normal, found.beam
        try:
            answer = schemes[name](scenario, given, rate=rate, max_tilt_deg=max_tilt_deg)
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            raise InputError(f"the scheme {name!r} raised {problem}") from error
        try:
            normal, beam = request.normal_and_beam(answer, shape, len(scenario.leds))
        except InputError as error:
            raise InputError(f"the scheme {name!r}: {error}") from None
        return normal.reshape(-1, 3), beam.reshape(-1, beam.shape[-1])

    def meets_rate(rows: Mask, normal: Array, beam: Array) -> Mask:
        link = scenario, flat[rows], normal[rows], beam[rows].clip(0)
        least = worst_case_rate(*link, jitter_deg=jitter[rows]) if jitter.any() else None
        least = achievable_rate(*link) if least is None else least
        return least >= rates[rows] * (1 - request.TOLERANCE)

    judged = {}
    for name in (*schemes, *BUILT_IN):
        start = time.perf_counter()
        normal, beam = answer_of(name)
        seconds = time.perf_counter() - start
        limits = request.limits_kept(normal, beam / scenario.drive_limit, np.radians(tilts))
        valid = np.logical_and.reduce(list(limits.values()))
        served, power = valid.copy(), np.full(len(valid), np.nan)
        served[valid] = meets_rate(valid, normal, beam)
        power[served] = np.sum(beam[served] ** 2, axis=1)
        judged[name] = power, ~valid, seconds

    rows, percentiles = {}, {}
    for name, (power, invalid, seconds) in judged.items():
        excess = 10 * np.log10(power / judged["exact"][0])
        both, count = excess[np.isfinite(excess)], len(power) or np.nan
        spread = (*median_interval(both), both.mean(), both.max()) if both.size else [np.nan] * 5
        share = share_of(np.isfinite(power))[:3]
        rows[name] = [*share, invalid.sum() / count, *spread, seconds / count]
        percentiles[name] = np.percentile(both, range(101)).tolist() if both.size else []
    columns = ["served", "served_low", "served_high", "invalid", "median_db", "median_low"]
    columns += ["median_high", "mean_db", "worst_db", "seconds"]
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="scheme"), columns)
    table.attrs["percentiles_db"] = percentiles
    return table
