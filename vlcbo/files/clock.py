"""From a recording's time stamps to rising seconds."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.columns import PER_SECOND, Column, Layout
from vlcbo.files.delimited import NUMBER, loose_number

EPOCH_S = (946_684_800, 4_133_980_800)  # the years 2000 to 2100
# Ticks are 100 ns. These are the ticks up to 1970 from the year 1 (.NET) and from 1601 (FILETIME).
_TICKS_AT_1970 = (621_355_968 * 10**9, 116_444_736 * 10**9)
_MAX_STEP_BACK_S = 10
DRIFT = 0.01  # two clocks agree within this share of the duration, plus one frame


def choose_clock(layout: Layout, rows: list[list[str]], notice: Callable[[str], None]) -> Layout:
    """`layout` with the time column that a track uses, chosen from the file's first `rows`."""
    if layout.stamp:
        stamps = {tuple(row[column.index] for column in layout.stamp) for row in rows}
        if len(stamps) > 1 or len(rows) < 2 or layout.time == layout.stamp[0]:
            fraction = layout.stamp[1] if len(layout.stamp) > 1 else None
            return replace(layout, time=layout.stamp[0], fraction=fraction)
        notice(f"{layout.stamp[0].key} never changes, so the time of arrival is used")
    time = layout.time
    if time and layout.fraction and not _is_split(time, layout.fraction, rows):
        layout = replace(layout, fraction=None)
    if time and time.unit in ("", "s", "ticks") and not layout.is_ros:
        cells = (row[time.index].strip().replace(",", ".") for row in rows)
        first = max(map(float, filter(NUMBER.fullmatch, cells)), default=0)
        for origin in _TICKS_AT_1970:
            if EPOCH_S[0] <= (first - origin) / PER_SECOND["ticks"] < EPOCH_S[1]:
                if time.unit == "s":
                    notice(f"{time.key} has the size of an epoch in ticks, and is read as one")
                return replace(layout, time=replace(time, unit="ticks", origin=origin))
    return layout


def _is_split(time: Column, fraction: Column, rows: list[list[str]]) -> bool:
    """Whether `time` counts whole units, and `fraction` stays within one of them."""
    per_unit = PER_SECOND[fraction.unit] / PER_SECOND[time.unit]
    pairs = [(loose_number(row[time.index]), loose_number(row[fraction.index])) for row in rows]
    known = [pair for pair in pairs if not np.isnan(pair).any()]
    return bool(known) and all(whole % 1 == 0 and 0 <= part < per_unit for whole, part in known)


def joined(whole: Array, part: Array, time: Column, fraction: Column) -> Array:
    """The two columns of a split stamp as one, in the unit of `time`."""
    per_unit = PER_SECOND[fraction.unit] / PER_SECOND[time.unit]
    # A finer column that runs on past one unit repeats the whole units, which must count once.
    return np.where(whole % 1 == 0, whole + part % per_unit / per_unit, whole)


def disagreement(columns: list[Column], ends: Array, frame_rate_hz: float) -> str:
    """What to say if the file's time does not run like its frames; otherwise nothing.

    `ends` has the first and the last row: the frame's number, and then the values of `columns`.
    """
    time = columns[0]
    frames, values = ends[:, 0], ends[:, 1]
    if len(columns) > 1 and not np.isnan(ends[:, 2]).any():
        values = joined(values, ends[:, 2], time, columns[1])
    framed_s = (frames[1] - frames[0]) / frame_rate_hz
    span = values[1] - values[0]
    is_unit_known = time.unit and values[0] < EPOCH_S[1]
    counts = [PER_SECOND[time.unit]] if is_unit_known else PER_SECOND.values()
    tolerance_s = DRIFT * abs(framed_s) + 1 / frame_rate_hz
    if not span or any(abs(span / count - framed_s) <= tolerance_s for count in counts):
        return ""
    return (
        f"the two clocks disagree: the frames last {framed_s:.6g} s at {frame_rate_hz:g} Hz, but "
        f"{time.key} runs for {span:.6g} {time.unit or 'of its units'}. The frame rate is used; "
        f"to use {time.key}, leave out --frame-rate-hz (frame_rate_hz in Python)"
    )


def in_seconds(times: Array, layout: Layout, notice: Callable[[str], None]) -> Array:
    """The values of the time column in seconds."""
    assert layout.time
    key, unit = layout.time.key, layout.time.unit
    steps = np.diff(times)
    step, middle = np.median(steps[steps > 0]) if (steps > 0).any() else 0, np.median(times)
    if layout.is_ros and not unit and step >= 1000:  # smaller steps were converted by hand
        return times / PER_SECOND["ns"]
    for name in ("s", "ms", "us", "ns") if unit in ("", "s") else ():
        # A clock that counts ns from boot can be as large as an epoch, but has far larger steps.
        count = PER_SECOND[name]
        if EPOCH_S[0] <= middle / count < EPOCH_S[1] and step < 100 * count:
            if unit not in ("", name):
                notice(f"{key} has the size of an epoch in {name}, and is read as one")
            return times / count
    form = layout.position[0].key if layout.position else ""
    if unit:
        return times / PER_SECOND[unit]
    if form == "tx" and step < 100:  # TUM
        return times
    if form.startswith("p_rs_r") and step >= 1e5:  # EuRoC
        return times / PER_SECOND["ns"]
    if step < 1:
        notice(f"{key} has no unit, and is taken as seconds; name it t_s, or t_ms if it is in ms")
        return times
    raise InputError(
        f"{key} has no unit, and its steps of {step:g} do not settle it; name it t_s, t_ms, t_us, "
        "t_ns or t_ticks, in the header or with --columns. For frame numbers, name it frame and "
        "pass --frame-rate-hz"
    )


def out_of_order(times_s: Array, is_ros: bool) -> int | None:
    """How many rows must move for the times to rise. None if that is more than a few.

    Many such rows, or a long step back, mean joined recordings or a bad stamp. Those are errors.
    """
    if (back_s := -np.diff(times_s).min()) <= 0:
        return 0
    ends: list[float] = []  # the least last time of a rising subsequence of each length
    for time in times_s.tolist() if back_s <= _MAX_STEP_BACK_S else ():
        k = bisect.bisect_right(ends, time)
        ends[k : k + 1] = [time]
    few = max(3, 0.05 * len(times_s)) if is_ros else 0.01 * len(times_s)
    return moved if ends and (moved := len(times_s) - len(ends)) <= few else None
