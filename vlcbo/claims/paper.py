"""The one definition of each claim, as a function of its figure's curves.

Each function takes one case, or a batch along leading axes (...). An unservable power is infinite.
"""

from dataclasses import replace

import numpy as np

from vlcbo.checks import Array, Mask
from vlcbo.claims.comparisons import REVERSED, VOID, Claim, Comparisons, lower, true
from vlcbo.claims.setting import Setting as Setting
from vlcbo.claims.setting import diagonal_walk as diagonal_walk

Claims = dict[str, Claim]


def _named(*claims: Claim) -> Claims:
    return {claim.name: claim for claim in claims}


def _falls(power: Array, axes: int) -> Comparisons:
    return lower(power[..., 1:], power[..., :-1], axes)


def _rises(power: Array, axes: int) -> Comparisons:
    return lower(power[..., :-1], power[..., 1:], axes)


def _rises_with_rate(name: str, statement: str, power: Array, fixed: Array) -> Claim:
    """Its value counts the reversals at a rate that the `fixed` PD cannot serve.

    There the alternation cannot start from the device's normal, and our rule chooses the start.
    """
    rises = _rises(power, 2)
    moved = np.broadcast_to(np.isinf(fixed), power.shape)[..., 1:].reshape(rises.results.shape)
    return Claim(name, statement, rises, np.sum((rises.results == REVERSED) & moved, axis=-1))


def figure_6(fixed: Mask, steered: Mask, blocked: Mask) -> Claims:
    """From maps (..., Y, X) of the line of sight under one LED, and of the body's shadow."""
    y, x = (np.arange(size) - (size - 1) / 2 for size in fixed.shape[-2:])

    def lies_in(name: str, statement: str, region: Mask, side: int) -> Claim:
        quarter = (side * y[:, None] > 0) & (side * x > 0)
        size = region.sum(axis=(-2, -1))
        part = (region & quarter).sum(axis=(-2, -1)) / np.maximum(size, 1)
        results, served = true(part[..., None] >= [0.5, 0.9])
        tests = Comparisons(np.where(size[..., None] > 0, results, VOID), served)
        return Claim(name, statement, tests, part, paper_room=True)

    area = np.where((fixed & ~steered).any(axis=(-2, -1)), -1, steered.sum(axis=(-2, -1)))
    wider = lower(fixed.sum(axis=(-2, -1))[..., None], area[..., None])
    dark = "The region where neither receiver has a line of sight is at the bottom left."
    more = "The OAR has a line of sight wherever the fixed PD has one, and in more places."
    floor_shares = np.stack([fixed.mean(axis=(-2, -1)), steered.mean(axis=(-2, -1))], axis=-1)
    return _named(
        Claim("6-wider", more, wider, floor_shares),
        lies_in("6-blocked", "The body blocks the link at the top right.", blocked, 1),
        lies_in("6-nlos", dark, ~(steered | blocked), -1),
    )


def figure_7(power: Array, history: Array) -> Claims:
    """From the power (..., 4) at `Setting.tilts`, and its history (..., 4, iterations)."""
    served = np.isfinite(power)
    settled = (history > 1.001 * power[..., None]).cumprod(axis=-1).sum(axis=-1) + 1
    iterations = np.isfinite(history).sum(axis=-1)
    both = served[..., 0] & served[..., -1]
    saving = 1 - power[..., -1] / np.where(both, power[..., 0], np.nan)
    return _named(
        Claim(
            "7-converges",
            "Algorithm 2 converges within three or four iterations.",
            true(settled[..., 1:] <= 4, served[..., 1:]),
            settled,
        ),
        Claim(
            "7-stops",
            "Algorithm 2 meets its stopping rule within four iterations.",
            true(iterations[..., 1:] <= 4, served[..., 1:]),
            iterations,
        ),
        Claim("7-tilt", "Power falls as the tilt limit grows.", _falls(power, 1), saving),
    )


def figure_8a(power: Array, history: Array) -> Claims:
    """From the power (..., 3 rates, tilt axis), and its history."""
    fixed = power[..., :1]
    # Algorithm 2 starts at the fixed PD's normal, so its first iterate is the non-OAR design.
    first = history[..., 0] if history.shape[-1] else power
    same = true(np.isclose(first, fixed), np.isfinite(fixed), 2)
    return _named(
        Claim("8a-falls", "With OAR, power falls as the tilt limit grows.", _falls(power, 2)),
        Claim("8a-constant", "Without OAR, power does not depend on the tilt limit.", same),
        Claim("8a-oar", "OAR needs less power than non-OAR.", lower(power[..., 1:], fixed, 2)),
    )


def figure_8b(power: Array) -> Claims:
    """From the power (..., 4 tilts, rate axis)."""
    return _named(
        _rises_with_rate(
            "8b-rises", "Power rises with the required rate.", power, power[..., :1, :]
        ),
        Claim(
            "8b-order",
            "At each rate a wider tilt limit needs less power, and non-OAR the most.",
            _falls(power.swapaxes(-1, -2), 2),
        ),
    )


def _walk(panel: str, words: tuple[str, str, str], quality: Array, x_m: Array) -> Claims:
    """Each third of the walk should hold one best place, and one largest step toward worse."""
    what, extreme, jump = words
    best, step = np.nan_to_num(quality, nan=-np.inf), np.nan_to_num(np.diff(quality))
    starts, thirds = np.array([0, 40, 80]), (*quality.shape[:-1], 3, 40)
    peaks = x_m[starts + best[..., :120].reshape(thirds).argmax(axis=-1)]
    jumps = x_m[starts + 1 + step.reshape(thirds).argmin(axis=-1)]
    served = np.asarray(np.isfinite(best[..., :120]).reshape(thirds).any(axis=-1))
    # Some place is dark on nearly every walk, so a walk is served if each of its thirds is.
    order = _falls(np.exp(-best).swapaxes(-1, -2), 2)._replace(
        served=np.asarray(served.all(axis=(-2, -1)))
    )
    return _named(
        Claim(
            f"{panel}-extremes",
            f"{what} {extreme} near X = 1, 3 and 5 m (taken as within 0.25 m).",
            true(abs(peaks - [1, 3, 5]) < 0.251, served, 2),
            peaks,
            paper_room=True,
        ),
        Claim(
            f"{panel}-jumps",
            f"{what} {jump} sharply at X = 1.65, 3.65 and 5.65 m, where the body blocks an LED.",
            true(abs(jumps - [1.65, 3.65, 5.65]) < 0.026, served, 2),
            jumps,
            paper_room=True,
            calibrated=True,
        ),
        Claim(
            f"{panel}-order",
            f"{what} along the walk is better with each wider tilt limit, and worst for non-OAR.",
            order,
        ),
    )


def figure_9(x_m: Array, rate: Array, power: Array) -> Claims:
    """From the rate at full swing and the least power (..., 4 tilts, 121) along `diagonal_walk`."""
    rate, cheapness = (np.where(np.isfinite(power), v, np.nan) for v in (rate, -np.log(power)))
    by_rate = _walk("9a", ("Rate", "peaks", "drops"), rate, x_m)
    return by_rate | _walk("9b", ("Power", "is lowest", "jumps"), cheapness, x_m)


def figure_10(least: Array, mean: Array, rate: float) -> Claims:
    """From the least and the mean rate (..., 4) over the box, which are NaN if unservable.

    The designs are robust with OAR and without, then non-robust with OAR and without. Two more
    may follow: the robust ones again, with `gain_bounds="true"`.
    """
    if least.shape[-1] == 6:
        second = figure_10(least[..., [4, 5, 2, 3]], mean[..., [4, 5, 2, 3]], rate)
        claims = figure_10(least[..., :4], mean[..., :4], rate)
        for claim in (second["10-robust"], second["10-conservative"]):
            name = f"{claim.name}-true"
            statement = f"{claim.statement[:-1]}, if (34) allows for an LED leaving the view."
            claims[name] = replace(claim, name=name, statement=statement)
        return claims
    served, surplus = np.isfinite(least), mean[..., :2] - rate
    both = served[..., :2].all(axis=-1, keepdims=True)
    surplus = np.where(both, surplus, np.inf)
    return _named(
        Claim(
            "10-robust",
            "Both robust designs always meet the rate.",
            true(least[..., :2] >= rate, served[..., :2]),
            least[..., :2],
        ),
        Claim(
            "10-non-robust",
            "The non-robust designs do not always meet the rate.",
            true(least[..., 2:] < rate, served[..., 2:]),
            least[..., 2:],
        ),
        Claim(
            "10-conservative",
            "The robust design is less conservative with OAR than without.",
            lower(surplus[..., :1], surplus[..., 1:]),
            surplus,
        ),
    )


def figure_11a(power: Array) -> Claims:
    """From the power (..., 4, rate axis): robust and perfect with OAR, then both without."""
    return _named(
        _rises_with_rate(
            "11a-rises",
            "Every scheme's power rises with the required rate.",
            power,
            power[..., [2, 3, 2, 3], :],
        ),
        Claim(
            "11a-oar",
            "The robust design needs less power with OAR than without.",
            lower(power[..., 0, :], power[..., 2, :]),
        ),
    )


def figure_11b(robust: Array, yaw_alone: Array, perfect: Array) -> Claims:
    """From three powers (..., 2, bound axis), each with OAR and then without."""
    # At a bound of zero the robust design is the perfect one, so that is the level to keep.
    level = robust[..., :1]
    same = true(np.isclose(perfect, level), np.isfinite(level), 2)
    return _named(
        Claim(
            "11b-rises",
            "The robust design's power rises with the bound on all three angle errors.",
            _rises(robust, 2),
        ),
        Claim(
            "11b-yaw",
            "The robust design's power rises with the bound on the yaw error.",
            _rises(yaw_alone, 2),
        ),
        Claim(
            "11b-oar",
            "At every error bound the robust design needs less power with OAR than without.",
            lower(robust[..., 0, :], robust[..., 1, :]),
        ),
        Claim(
            "11b-perfect",
            "If the orientation is known exactly, power does not depend on the error bound.",
            same,
        ),
    )


def figure_11c(power: Array) -> Claims:
    """From the robust and the perfect power with OAR (..., 2, tilt axis)."""
    statement = "With OAR, power falls as the tilt limit grows, with or without orientation errors."
    return _named(Claim("11c-falls", statement, _falls(power, 2)))
