"""Beyond a flat channel: its frequency and impulse responses, and the throughput in bit/s."""

import math

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.beyond.link import multipath
from vlcbo.beyond.link.multipath import Taps
from vlcbo.beyond.link.paths import Complex, Paths, for_each_part, low_pass, prepared
from vlcbo.beyond.link.reflections import check_bounces
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import chunks, flat_receivers
from vlcbo.model.pose import Pose
from vlcbo.model.rate import rate_of_amplitude
from vlcbo.model.scenario import Scenario

MAX_POINTS = 1_000_000  # frequencies, or bins of time


def highest_frequency_hz(scenario: Scenario) -> float:
    """The highest frequency at which this room's patches give its reflections without aliasing."""
    return multipath.highest_frequency_hz(scenario.room)


def frequency_response(
    scenario: Scenario,
    pose: Pose,
    normal: ArrayLike,
    frequencies_hz: ArrayLike,
    *,
    bounces: int | None = 3,
) -> Complex:
    """The optical channel H (..., N, F) from each LED; a delay τ has the phase exp(−2πjfτ).

    `bounces=0` is the line of sight, and None is all. At 0 Hz it is `channel_gains` plus
    `reflected_gains`. With reflections, frequencies above `highest_frequency_hz` are refused.
    """
    shape, poses, normals = flat_receivers(scenario, pose, normal)
    frequencies = np.atleast_1d(
        checks.numbers("frequencies_hz", frequencies_hz, least=-1e13, most=1e13)
    )
    if frequencies.ndim > 1 or len(frequencies) > MAX_POINTS:
        raise InputError(
            f"frequencies_hz has shape {frequencies.shape}; it must be one list of at most "
            f"{MAX_POINTS:,}"
        )
    size = (len(scenario.leds), len(frequencies))
    checks.check_memory("poses × LEDs × frequencies_hz", (len(normals) + 3) * math.prod(size), 2)
    bounces = prepared(scenario, bounces, "frequencies_hz", np.abs(frequencies).max(initial=0))
    response = np.empty((len(normals), *size), dtype=complex)

    def fill(part: slice, paths: Paths) -> None:
        response[part] = paths.response(frequencies)

    for_each_part(scenario, poses, normals, bounces, len(frequencies), fill)
    return response.reshape(*shape, *size)


def _rebinned(taps: Taps, step_s: float, bins: int) -> Array:
    """`taps` in bins about the multiples of `step_s`, each spread evenly over its own step."""
    size = taps.gains.shape[-1]
    edges = np.clip((np.arange(bins + 1) - 0.5) * step_s / taps.step_s + 0.5, 0, size)
    edges[0], edges[-1] = 0, size
    tap = np.minimum(edges.astype(int), size - 1)
    below = np.cumsum(taps.gains, axis=-1)[..., tap] - (tap + 1 - edges) * taps.gains[..., tap]
    return np.diff(below, axis=-1).clip(0)


def impulse_response(
    scenario: Scenario, pose: Pose, normal: ArrayLike, *, step_s: float, bounces: int | None = 3
) -> tuple[Array, Array]:
    """Times (T,) since the light left, and the gain h (..., N, T) in the bin centred on each.

    The sum of h is the DC gain. A line of sight falls whole into its nearest bin. Reflections
    hold no detail above `highest_frequency_hz`, however short `step_s` is.
    """
    shape, poses, normals = flat_receivers(scenario, pose, normal)
    step_s = checks.number("step_s", step_s, least=1e-15)

    def bins_within(span_s: float) -> int:
        if (bins := math.ceil(span_s / step_s) + 1) > MAX_POINTS:
            raise InputError(
                f"step_s = {step_s:g} gives {bins:,} bins; the limit is {MAX_POINTS:,}"
            )
        checks.check_memory(
            "poses × LEDs × bins", (len(normals) + 5) * len(scenario.leds) * bins, 1
        )
        return bins

    bins_within(multipath.crossing_s(scenario.room))  # before the room is solved
    bounces = prepared(scenario, bounces)
    bins = bins_within(multipath.span_s(scenario, bounces))
    response = np.zeros((len(normals), len(scenario.leds), bins))

    def fill(part: slice, paths: Paths) -> None:
        nearest = np.rint(paths.delays_s / step_s).astype(int)
        np.put_along_axis(response[part], nearest[..., None], paths.gains[..., None], axis=-1)
        for taps in paths.reflected:
            response[part] += _rebinned(taps, step_s, bins)

    for_each_part(scenario, poses, normals, bounces, bins, fill)
    return step_s * np.arange(bins, dtype=float), response.reshape(*shape, *response.shape[1:])


def _midpoints(scenario: Scenario, bandwidth_hz: float, bounces: int | None) -> int:
    """Enough frequencies to follow every ripple of the channel, and the LEDs' low pass."""
    ripples = bandwidth_hz * multipath.crossing_s(scenario.room) * (1 if bounces == 0 else 2)
    cutoff_hz = np.inf if scenario.leds.bandwidth_hz is None else scenario.leds.bandwidth_hz.min()
    points = max(64, 24 * ripples, 2 * bandwidth_hz / cutoff_hz)
    if points * len(scenario.leds) > 10 * MAX_POINTS:
        raise InputError(
            f"bandwidth_hz = {bandwidth_hz:g} needs {points:,.0f} frequencies an LED, and the "
            f"limit is {10 * MAX_POINTS:,} in all; are it and leds.bandwidth_hz in hertz?"
        )
    return math.ceil(points)


def throughput(
    scenario: Scenario,
    pose: Pose,
    normal: ArrayLike,
    beam: ArrayLike,
    *,
    bandwidth_hz: ArrayLike,
    bounces: int | None = 0,
    aligned: bool = False,
) -> Array:
    """B log₂(1 + KG/2πσ²) in bit/s (...), where G is the geometric mean of |Σ pᵢHᵢLᵢ|² up to B.

    That keeps the bound of eq. (17) valid under intersymbol interference. L is the low pass of
    `leds.bandwidth_hz`, and σ² the scenario's noise whatever B is. For a noise that grows with B,
    see `receiver_noise_dbm` with `band="flat"`. `aligned` delays each LED's signal so that all
    lines of sight arrive together.
    """
    receivers, poses, normals = flat_receivers(scenario, pose, normal)
    leds, cutoff_hz = len(scenario.leds), scenario.leds.bandwidth_hz
    beams = checks.vectors("beam", beam, leds)
    bands = checks.numbers("bandwidth_hz", bandwidth_hz, above=0)
    checks.flag("aligned", aligned)
    shape = checks.common_shape(
        floats_per_case=8 + leds, pose=receivers, beam=beams.shape[:-1], bandwidth_hz=bands.shape
    )
    most = _midpoints(scenario, bands.max(initial=0), check_bounces(scenario.room, bounces, 0))
    bounces = prepared(scenario, bounces, "bandwidth_hz", bands.max(initial=0))
    beams = np.broadcast_to(beams, (*shape, leds)).reshape(-1, leds)
    bands = np.broadcast_to(bands, shape).ravel()
    # The paths to a receiver are found once, for all its beams and bandwidths.
    owner = np.broadcast_to(np.arange(len(normals)).reshape(receivers), shape).ravel()
    order = np.argsort(owner, kind="stable")
    starts, amplitude = (
        np.searchsorted(owner[order], np.arange(len(normals) + 1)),
        np.empty(len(owner)),
    )

    def fill(part: slice, all_paths: Paths) -> None:
        cases = order[starts[part.start] : starts[part.stop]]
        cases = cases[np.argsort(bands[cases], kind="stable")]
        distinct, firsts = np.unique(bands[cases], return_index=True)
        for band, alike in zip(distinct, np.split(cases, firsts[1:]), strict=False):
            used, place = np.unique(owner[alike], return_inverse=True)
            paths = all_paths.of(used - part.start)
            points = _midpoints(scenario, band, bounces)
            frequencies = band * (np.arange(points) + 0.5) / points
            # Powers of one step's phase are several times faster than an exponential each.
            half = np.exp(-1j * np.pi * band / points * paths.delays_s[..., None])
            direct = np.cumprod(np.repeat(half * half, points, axis=-1), axis=-1) * half.conj()
            response = paths.gains[..., None] * direct
            if paths.reflected:
                response += paths.diffuse(frequencies)
            if aligned:
                response *= direct.conj()
            if cutoff_hz is not None:
                response *= low_pass(scenario.leds, frequencies)
            for some in chunks(len(alike), leds * points, 2**18):
                few = alike[some]
                received = np.abs(beams[few, None] @ response[place[some]])[:, 0]
                with np.errstate(divide="ignore"):  # no light gives a mean of 0
                    amplitude[few] = np.exp(np.log(received).mean(axis=-1))

    for_each_part(scenario, poses, normals, bounces, most, fill)
    return (bands * rate_of_amplitude(scenario, amplitude)).reshape(shape)[()]
