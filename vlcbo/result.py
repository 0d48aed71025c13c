"""What `design` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from vlcbo.checks import Array, Mask
from vlcbo.model.pose import Batch, angles_from_normal

if TYPE_CHECKING:
    import pandas as pd

# The values of `Design.status`, whose docstring explains them.
OPTIMAL = "optimal"
FEASIBLE = "feasible"
WORK_LIMIT = "work limit reached"
NO_LIGHT = "no light reachable"
TOO_LITTLE_DRIVE = "too little drive"
TOO_MUCH_JITTER = "too much jitter"
TOO_FAR_APART = "poses too far apart"

_COLUMNS = ("feasible", "status", "power", "lower_bound", "rate", "tilt_deg", "azimuth_deg")


@dataclass(frozen=True, eq=False)
class Design(Batch):
    """A beam and a PD normal for each pose. Every field has the poses' leading shape.

    A pose that cannot be served has `feasible` false, infinite `power`, a zero `beam`, and the
    reason in `status`. docs/interface.md lists the statuses. Index a batch as you would an array.
    """

    feasible: Mask
    status: Any
    power: Array
    lower_bound: Array
    rate: Array
    normal: Array
    beam: Array
    history: Array = field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape. It is empty for one pose."""
        return np.shape(self.power)

    @property
    def tilt_deg(self) -> Array:
        """θ of eq. (5), shape (...): the normal's angle from the device's Z axis, in degrees."""
        tilt_deg, _ = angles_from_normal(self.normal)
        return tilt_deg

    @property
    def azimuth_deg(self) -> Array:
        """ω of eq. (5), shape (...): from 0 to 360 degrees, counted from the device's X axis."""
        _, azimuth_deg = angles_from_normal(self.normal)
        return azimuth_deg

    def __getitem__(self, index: Any) -> Design:
        batch_index = index if isinstance(index, tuple) else (index,)
        selected = {}
        for item in fields(self):
            values = getattr(self, item.name)
            # Keep a field's own last axis whole, also if the index starts with `...`.
            own_axes = (slice(None),) * (np.ndim(values) - len(self.shape))
            selected[item.name] = values[batch_index + own_axes]
        return Design(**selected)

    def to_frame(self) -> pd.DataFrame:
        """A pandas table with one row a pose, in C order. LED i drives column `beam_i`."""
        import pandas as pd  # slow to import

        columns = {name: np.ravel(getattr(self, name)) for name in _COLUMNS}
        led_count = self.beam.shape[-1]
        beams = self.beam.reshape(-1, led_count)
        for led in range(led_count):
            columns[f"beam_{led + 1}"] = beams[:, led]
        return pd.DataFrame(columns)

    def _repr_html_(self) -> str:
        """The table that a notebook shows, cut short for a large batch."""
        return self.to_frame().to_html(
            max_rows=12, max_cols=20, show_dimensions="truncate", float_format="{:.4g}".format
        )
