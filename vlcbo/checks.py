"""Turn users' values into checked numbers, or say in one line why that cannot be done."""

import difflib
import math
import reprlib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vlcbo.errors import InputError
from vlcbo.runtime.limits import memory_bytes

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

MAX_CASES = 10**9  # in one call
_COUNTLESS = 1e30  # a larger count is not worth printing, and may not fit a float


def short_repr(value: object) -> str:
    """`value` as it would be typed, cut short enough for a one-line message."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    short = reprlib.Repr()
    short.maxstring = 80
    try:
        return " ".join(short.repr(value).split())
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"


def point(values: Iterable[float]) -> str:
    """Coordinates for a message."""
    return "(" + ", ".join(f"{value:.8g}" for value in values) + ")"


def first(mask: Mask) -> tuple[int, ...]:
    """Index of the first true entry."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def numbers(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
) -> Array:
    """A read-only float copy of `value`, of any shape, finite and within the given limits."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them in or leave them out")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} = {short_repr(value)} has rows of different lengths") from None
    if array.dtype == object and all(isinstance(item, Real) for item in array.flat):
        try:
            array = array.astype(float)
        except OverflowError:
            raise InputError(f"{name} = {short_repr(value)} is too large for a float") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} = {short_repr(value)} must be numeric")
    array = array.astype(float)

    good = np.isfinite(array)
    allowed = []
    for words, limit, test in (
        ("above", above, np.greater),
        ("at least", least, np.greater_equal),
        ("below", below, np.less),
        ("at most", most, np.less_equal),
    ):
        if limit is not None:
            good = good & test(array, limit)
            allowed.append(f"{words} {limit:g}")
    if not good.all():
        index = first(~good)
        rule = f"a finite number {' and '.join(allowed)}".strip()
        raise InputError(f"{name}{list(index) if index else ''} = {array[index]:g} must be {rule}")
    array.flags.writeable = False
    return array


def number(name: str, value: Any, **limits: float) -> float:
    """One finite number within `limits`, which are those of `numbers`."""
    array = numbers(name, value, **limits)
    if array.ndim:
        raise InputError(f"{name} = {short_repr(value)} must be one number")
    return float(array)


def integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """An integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} = {short_repr(value)} must be a whole number of at least {least}")
    if int(value) > most:
        raise InputError(f"{name} = {short_repr(value)} is too large; the limit is {most:,}")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    """NumPy's generator, from anything that it takes as a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed = {short_repr(seed)} must be a whole number of at least 0"
        ) from None


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that only converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {short_repr(value)} must be True or False")
    return bool(value)


def check_memory(what: str, cases: float, floats_per_case: float) -> None:
    """Refuse, before any work, a request that has too many cases or cannot fit in memory."""
    if cases > MAX_CASES:
        count = f"{cases:,.0f}" if cases < _COUNTLESS else f"over {_COUNTLESS:g}"
        raise InputError(f"{what}: that is {count} cases, and the limit is {MAX_CASES:,}")
    needed = 8 * cases * floats_per_case
    if needed > 2**27 and needed > (memory := memory_bytes()):
        raise InputError(
            f"{what}: these {cases:,.0f} cases need about {needed / 1e9:.1f} GB, and this process "
            f"can have {memory / 1e9:.1f} GB; ask for them in parts"
        )


def vectors(name: str, value: Any, length: int = 3) -> Array:
    """Finite numbers of shape (..., `length`)."""
    array = numbers(name, value)
    if array.shape[-1:] != (length,):
        raise InputError(
            f"{name} = {short_repr(value)} has shape {array.shape}; "
            f"its last axis must have {length} entries"
        )
    return array


def directions(name: str, value: Any) -> Array:
    """Vectors of shape (..., 3), scaled to unit length."""
    array = vectors(name, value)
    with np.errstate(over="ignore"):
        length = np.linalg.norm(array, axis=-1, keepdims=True)
    if (extreme := (length < 1e-100) | (length > 1e100)).any():  # squares overflow or vanish
        array = array / np.where(extreme, abs(array).max(axis=-1, keepdims=True).clip(5e-324), 1)
        length = np.linalg.norm(array, axis=-1, keepdims=True)
    if (length == 0).any():
        raise InputError(f"{name} holds (0, 0, 0); a direction needs a length above 0")
    # Dividing a unit vector again would move its last bit, and so break equality after a copy.
    unit = array / np.where(np.abs(length - 1) < 1e-15, 1.0, length)
    unit.flags.writeable = False
    return unit


def common_shape(*, floats_per_case: float = 0, **shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which the named leading shapes broadcast, if it passes `check_memory`."""
    listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
    try:
        common = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise InputError(
            f"these leading shapes do not broadcast: {listed}; make them equal, or 1"
        ) from None
    check_memory(f"the shapes {listed} broadcast to {common}", math.prod(common), floats_per_case)
    return common


def choice(what: str, value: Any, allowed: Iterable[str]) -> str:
    """`value` if it is one of `allowed`; otherwise an error that suggests the nearest."""
    options = list(allowed)
    if isinstance(value, str) and value in options:
        return value
    near = difflib.get_close_matches(str(value).lower(), options, n=1, cutoff=0.5)
    hint = f"did you mean {near[0]!r}? " if near else ""
    raise InputError(
        f"unknown {what} {short_repr(value)}; {hint}allowed: {', '.join(options) or 'none'}"
    )
