"""What is written beside each of the paper's claims: the measurement, a note and a finding."""

from collections.abc import Callable

import numpy as np

from vlcbo.claims.comparisons import TIE, Claim
from vlcbo.claims.paper import Setting
from vlcbo.intervals import Share, median_interval
from vlcbo.notebook import rounded

_REPEAT = "It repeats the claim about Fig. 9(a)."
_BY_CONSTRUCTION = "It is true by construction."
_SECOND_READING = "It is the same statement, under the second reading of (34)."
# A headline counts a statement once, and only if the paper makes it and it could fail.
NOT_COUNTED = {
    "7-stops": "It is the same statement, under a second meaning of 'converges'.",
    "8a-constant": _BY_CONSTRUCTION,
    "9a-jumps": "We used it to calibrate the body.",
    "9b-extremes": _REPEAT,
    "9b-jumps": _REPEAT,
    "9b-order": _REPEAT,
    "10-robust-true": _SECOND_READING,
    "10-conservative-true": _SECOND_READING,
    "11b-rises": "It is our reading: the paper varies the bound on yaw alone.",
    "11b-perfect": _BY_CONSTRUCTION,
}
_AS_DRAWN = "The random poses keep the figure's heading and height, and vary pitch and roll."
_OUR_CHOICES = {
    "6-blocked": _AS_DRAWN,
    "6-nlos": _AS_DRAWN,
    "7-converges": "The test is ours: within 0.1% of the final power. 7-stops uses the loop's own.",
    "7-stops": "The rule ends the loop when the normal moves by less than δ; we chose δ = 1e-4.",
    "9a-extremes": f"We placed the LEDs at these X, so this is weak evidence. {_AS_DRAWN}",
    "9a-order": "Algorithm 2 is a local method, so a wider limit can end at a worse normal.",
    "10-robust": "This reads (34) as printed, with the field of view held at the nominal pose.",
}


def measured(claim: Claim) -> str:
    """What was measured for a claim that was judged at one pose."""
    kind, value = claim.name.split("-")[1], np.asarray(claim.value)
    if kind in ("blocked", "nlos"):
        return f"{value:.0%} of that region lies in that quarter (holds from 90%, in part from 50%)"
    if kind in ("converges", "stops"):
        return f"iterations for the three tilt limits: {', '.join(map(str, value[1:]))}"
    if kind in ("extremes", "jumps"):
        spans = ("–".join(dict.fromkeys(f"{x:g}" for x in (min(c), max(c)))) for c in value.T)
        return f"X = {', '.join(spans)} m over the four curves"
    if claim.name.startswith("10-"):
        what = "mean surplus" if kind == "conservative" else "least rate in the box"
        return f"{what}: {rounded(value[0])} bit/s/Hz with OAR, {rounded(value[1])} without"
    ties = np.count_nonzero(claim.comparisons.results == TIE)
    return (
        f"comparisons: {claim.tests.sum()} as claimed, {ties} tied, {claim.against} the wrong way"
    )


def note(name: str, many: Claim | None, other_reading: tuple[str, Share] | None) -> str:
    """Why a claim is not counted, and which choice of ours its share rests on."""
    parts = [NOT_COUNTED.get(name, ""), _OUR_CHOICES.get(name, "")]
    if many and name in ("8b-rises", "11a-rises") and many.against.any():
        moved = np.asarray(many.value).sum()
        parts.append(
            f"Of {many.against.sum()} reversals over the poses, {moved} are at a rate "
            "that the fixed PD cannot serve, where our own rule starts the alternation elsewhere."
        )
    if other_reading:
        parts.append('With gain_bounds="{}" the share is {}.'.format(*other_reading))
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
            f"{many.share} of the random poses that they serve, with (34) as printed. With true "
            f"bounds they keep it on {second.share}."
        )
    return ""
