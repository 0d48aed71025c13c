"""What is written beside each of the paper's claims: the measurement, a note and a finding.

A reader has only the paper, so each sentence uses its words, and names no other claim by its id.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vlcbo.claims.comparisons import TIE, Claim
from vlcbo.claims.paper import Setting
from vlcbo.intervals import Share, median_interval
from vlcbo.notebook import rounded

_REPEAT = "It repeats the claim about Fig. 9(a)."
_BY_CONSTRUCTION = "It follows from the definition, so it cannot fail."
_SECOND_READING = "It tests the same statement again, with safer bounds on the gains."
# A headline counts a statement once, and only if the paper makes it and it could fail.
NOT_COUNTED = {
    "7-stops": "It tests convergence again, by another measure.",
    "8a-constant": _BY_CONSTRUCTION,
    "9a-jumps": "We chose the size and the distance of the body to match these places.",
    "9b-extremes": _REPEAT,
    "9b-jumps": _REPEAT,
    "9b-order": _REPEAT,
    "10-robust-true": _SECOND_READING,
    "10-conservative-true": _SECOND_READING,
    "11b-rises": "We added this test: the paper varies only the bound on yaw.",
    "11b-perfect": _BY_CONSTRUCTION,
}
_OUR_CHOICES = {
    "7-converges": "We take 'converged' to mean within 0.1% of the final power.",
    "7-stops": "The loop ends when the PD's normal moves by less than δ; we chose δ = 1e-4.",
    "9a-extremes": "We placed the LEDs at these X, so this is weak evidence.",
    "9a-order": "Algorithm 2 finds a local optimum, so a wider tilt limit can give a worse result.",
    "10-robust": "The gain bounds (34) are as printed: they assume that no LED leaves the view.",
}
_AS_DRAWN = "The held poses keep the figure's heading and height, and vary pitch and roll."
_READINGS = {
    "printed": "With (34) as printed",
    "true": "If (34) allows for an LED leaving the view",
}


def _comparisons(claim: Claim) -> str:
    """As in "Of 54 comparisons, 50 agree and 4 show no difference"."""
    agree, total = int(claim.tests.sum()), len(claim.tests)
    if agree == total:
        return "The one comparison agrees." if total == 1 else f"All {total} comparisons agree."
    equal = np.count_nonzero(claim.comparisons.results == TIE)
    counts = [
        (agree, "agrees", "agree"),
        (equal, "shows no difference", "show no difference"),
        (int(claim.against), "goes against the claim", "go against the claim"),
    ]
    *most, last = (f"{n} {one if n == 1 else many}" for n, one, many in counts if n)
    listed = f"{', '.join(most)} and {last}" if most else last
    return f"Of {total} comparison{'' if total == 1 else 's'}, {listed}."


def measured(claim: Claim) -> str:
    """What was measured for a claim that was judged at one pose."""
    kind = claim.name.split("-")[1]
    value = np.asarray(claim.value)
    if claim.name == "6-wider":
        fixed, steered = value
        return (
            f"The fixed PD has a line of sight on {fixed:.1%} of the floor, "
            f"and the OAR on {steered:.1%}."
        )
    if kind in ("blocked", "nlos"):
        return f"{value:.0%} of that region is in that quarter of the room (we ask for 90%)."
    if kind in ("converges", "stops"):
        return f"Iterations at the three tilt limits: {', '.join(map(str, value[1:]))}."
    if kind in ("extremes", "jumps"):
        spans = ("–".join(dict.fromkeys(f"{x:g}" for x in (min(c), max(c)))) for c in value.T)
        return f"On the four curves, at X = {', '.join(spans)} m."
    if claim.name.startswith("10-"):
        what = "Mean rate above the target" if kind == "conservative" else "Lowest rate"
        return (
            f"{what} under the angle errors: {rounded(value[0])} bit/s/Hz with OAR, "
            f"{rounded(value[1])} without."
        )
    return _comparisons(claim)


def note(name: str, many: Claim | None, other_reading: tuple[str, Share] | None) -> str:
    """Why a claim is not counted, and which choice of ours its share rests on."""
    parts = [NOT_COUNTED.get(name, ""), _OUR_CHOICES.get(name, "")]
    if many and name in ("6-blocked", "6-nlos", "9a-extremes"):
        parts.append(_AS_DRAWN)
    if many and name in ("8b-rises", "11a-rises") and many.against.any():
        moved = np.asarray(many.value).sum()
        parts.append(
            f"Over the held poses, power falls at {many.against.sum()} steps of the rate. "
            f"At {moved} of them a fixed PD cannot reach the rate, so we start the algorithm "
            "from another direction."
        )
    if other_reading:
        reading, share = other_reading
        parts.append(f"{_READINGS[reading]}, it holds at {share} of the poses.")
    return " ".join(filter(None, parts))


def finding(many: Claim | None, at: Setting, over_poses: Callable[[str], Claim | None]) -> str:
    """A sentence for the top of the report, for the claims that have one."""
    if many and many.name == "7-tilt" and np.isfinite(np.asarray(many.value)).any():
        median, low, high = median_interval(np.asarray(many.value))
        return (
            f"With an exactly known pose, Algorithm 2 steering by up to {at.max_tilt_deg:g}° saves "
            f"a median {median:.0%} of the signal power ({low:.0%} to {high:.0%}), over the random "
            "poses that a fixed PD can serve too."
        )
    if many and many.name == "10-robust" and (second := over_poses("10-robust-true")):
        return (
            f"Under errors of ±{at.jitter_deg:g}°, both robust designs keep their rate on "
            f"{many.share} of the held poses that they serve, with (34) as printed. If (34) "
            f"allows for an LED leaving the view, they keep it on {second.share}."
        )
    return ""
