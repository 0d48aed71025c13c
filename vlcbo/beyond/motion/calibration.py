"""Step 2 of `Follower`: learn from measured rates how the real link differs from the model.

A signal is an amplitude, in units of the one that the rate needs. Its errors are relative.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from vlcbo.beyond.motion.edge_filter import EdgeFilter
from vlcbo.beyond.motion.gain_filter import GainFilter
from vlcbo.checks import Array

_LEAST_SIGNAL = 0.1  # a weaker signal, modelled or measured, says more of an edge than of a factor


class Calibration:
    """What the measurements so far say of each LED's gain, and of the edges at which it is lost."""

    def __init__(self, led_count: int) -> None:
        self.gains = GainFilter(led_count)
        self.edges = EdgeFilter()

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """An older pickle has the attributes of both filters side by side, and may lack some."""
        if "gains" not in stored:
            fresh = Calibration(len(stored["factors"]))
            for attributes in (vars(fresh.gains), vars(fresh.edges)):
                for name in attributes.keys() & stored.keys():
                    attributes[name] = stored[name]
            stored = vars(fresh)
        vars(self).update(stored)

    def update(
        self, step_s: float, signals: Array, clearances: Array, measured: Array, planned: Array
    ) -> Array:
        """Learn from K `measured` signals of the last `step_s`; give the likely true ones.

        `signals` (K, N) is what the model gives from each LED if nothing hides it, `clearances`
        (2, K, N) how far each is from each edge, and `planned` (K, N) the factors of that time.
        They are in the order of time.
        """
        was_seen = self.edges.update(step_s, signals, clearances, measured, self.gains)
        signals = np.where(was_seen, signals, 0.0)
        usable = np.minimum(signals.sum(axis=1), measured) > _LEAST_SIGNAL
        likely = measured.copy()
        if usable.any():
            likely[usable] = self.gains.update(
                step_s, signals[usable], measured[usable], planned[usable]
            )
        else:
            self.gains.wait(step_s)
        return likely
