"""Tell which rows of a recording are lost frames."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vlcbo.checks import Array, Mask
from vlcbo.files.columns import PER_DEGREE, PER_METRE, Layout
from vlcbo.files.delimited import Block

ZERO = 1e-9  # a quaternion or a matrix with no larger entry is no rotation
NEIGHBOURS = 10  # the poses beside a run of zeros that show the usual step
JUMP_STEPS = 5  # a move of more than this many usual steps is a jump,
JUMP_M = 0.25  # if it is also further than a hand moves between two frames
JUMP_DEG = 10
MAX_HELD_CELLS = 2**22  # of the zeros at the start, which wait for the first poses


@dataclass(frozen=True)
class Frames:
    """Consecutive rows, with or without a pose."""

    block: Block
    table: Array  # the position and then the attitude, in the file's units
    lost: Mask


def without_pose(table: Array, layout: Layout) -> Mask:
    """The rows whose position or attitude is absent, or whose quaternion or matrix is zero."""
    position, attitude = np.hsplit(table, [len(layout.position)])
    lost = np.asarray(np.isnan(attitude).all(axis=1))
    if layout.position:
        lost |= np.isnan(position).all(axis=1)
    if layout.kind in ("quaternion", "matrix"):
        lost |= abs(attitude).max(axis=1) < ZERO
    return lost


class Zeros:
    """Rows at the origin with no rotation. They are lost frames if the motion jumps to them.

    A run of such rows is judged by the poses before it, or at the start by those after it.
    """

    def __init__(self, layout: Layout, is_recording: bool) -> None:
        self.layout = layout
        self.is_recording = is_recording  # and not a list of poses in any order
        self.doubtful = 0  # rows of zeros that were kept, apart from a smooth start at the origin

    def mark(self, batches: Iterator[Frames]) -> Iterator[Frames]:
        """`batches`, in which the zeros that are no pose are marked as lost."""
        held, first_poses = self._look_ahead(batches)
        before = first_poses[:0]
        for source in (held, batches):
            for frames in source:
                at_origin = self._at_origin(frames)
                pose_rows = np.flatnonzero(~at_origin & ~frames.lost)
                edges = np.flatnonzero(np.diff(at_origin, prepend=False, append=False))
                for start, stop in edges.reshape(-1, 2):
                    rows = pose_rows[: np.searchsorted(pose_rows, start)][-NEIGHBOURS:]
                    recent = np.vstack([before, frames.table[rows]])[-NEIGHBOURS:]
                    neighbours = recent[::-1] if len(recent) > 1 else first_poses
                    is_jump = self._is_jump(neighbours)
                    if is_jump and not self._is_made_up(neighbours[0]):
                        frames.lost[start:stop] = True
                    elif is_jump or len(recent):
                        self.doubtful += int(stop - start)
                before = np.vstack([before, frames.table[pose_rows[-NEIGHBOURS:]]])[-NEIGHBOURS:]
                yield frames

    def _look_ahead(self, batches: Iterator[Frames]) -> tuple[list[Frames], Array]:
        """The first batches and their first poses. It reads on only while zeros need judging."""
        held = []
        poses = np.empty((0, len(self.layout.position + self.layout.attitude)))
        cell_count = 0
        has_zeros = False
        for frames in batches:
            held.append(frames)
            at_origin = self._at_origin(frames)
            has_zeros |= bool(at_origin.any())
            poses = np.vstack([poses, frames.table[~at_origin & ~frames.lost][:NEIGHBOURS]])
            cell_count += len(frames.table) * len(frames.block[1])
            if len(poses) >= (NEIGHBOURS if has_zeros else 2) or cell_count > MAX_HELD_CELLS:
                break
        return held, poses[:NEIGHBOURS]

    def _at_origin(self, frames: Frames) -> Mask:
        position, attitude = np.hsplit(frames.table, [len(self.layout.position)])
        unturned = {"quaternion": (0, 0, 0, 1), "matrix": np.eye(3).ravel()}
        found = ~position.any(axis=1) & ~frames.lost
        found[found] = (abs(attitude[found]) == unturned.get(self.layout.kind, 0)).all(axis=1)
        return np.asarray(found)

    def _is_made_up(self, pose: Array) -> bool:
        """Typed poses have exact zeros, and may jump. A recording on a plane has three of six."""
        return bool(np.mean(pose == 0) > (0.5 if self.is_recording else 0))

    def _is_jump(self, poses: Array) -> bool:
        """Whether the origin is out of reach from `poses`, of which the first is next to it."""
        if len(poses) < 2:
            return False
        layout = self.layout
        position, attitude = np.hsplit(poses.clip(-1e100, 1e100), [len(layout.position)])
        position_m = position / [PER_METRE[column.unit] for column in layout.position]
        if _starts_with_jump(np.diff(position_m, axis=0, prepend=0), JUMP_M):
            return True
        if layout.kind in ("quaternion", "matrix"):
            return False
        angles_deg = attitude / [PER_DEGREE[column.unit] for column in layout.attitude]
        turns_deg = (np.diff(angles_deg, axis=0, prepend=0) + 180) % 360 - 180
        return _starts_with_jump(turns_deg, JUMP_DEG)


def _starts_with_jump(moves: Array, least: float) -> bool:
    first, *steps = np.linalg.norm(moves, axis=1)
    return bool(first > max(least, JUMP_STEPS * float(np.median(steps))))
