"""What `design` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from vlcbo.checks import Array, Mask
from vlcbo.model.pose import Batch, angles_from_normal

if TYPE_CHECKING:
    import pandas as pd

OPTIMAL = "optimal"
FEASIBLE = "feasible"
WORK_LIMIT = "work limit reached"
NO_LIGHT = "no light reachable"
TOO_LITTLE_DRIVE = "too little drive"
TOO_MUCH_JITTER = "too much jitter"
TOO_FAR_APART = "poses too far apart"


@dataclass(frozen=True, eq=False)
class Design(Batch):
    """A beam and a PD normal for each pose. Every field has the poses' leading shape.

    A pose that cannot be served has `feasible` false, infinite `power`, a zero `beam`, and the
    reason in `status`. docs/interface.md lists the statuses. Index a batch as you would an array.
    """

    feasible: Mask  # (...)
    status: Any  # (...), text
    power: Array  # (...), ε‖p‖²
    lower_bound: Array  # (...): no design needs less power; 0 where nothing is proven
    rate: Array  # (...), bit/s/Hz at the nominal pose
    normal: Array  # (..., 3), unit, in the device frame
    beam: Array  # (..., N), the paper's p
    history: Array = field(repr=False)  # (..., K): power at each iteration, NaN after the last

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape; empty for one pose."""
        return np.shape(self.power)

    @property
    def tilt_deg(self) -> Array:
        """θ of eq. (5)."""
        return angles_from_normal(self.normal)[0]

    @property
    def azimuth_deg(self) -> Array:
        """ω of eq. (5), from 0 to 360."""
        return angles_from_normal(self.normal)[1]

    def __getitem__(self, index: Any) -> Design:
        leading = index if isinstance(index, tuple) else (index,)
        parts = {}
        for item in fields(self):
            value = getattr(self, item.name)
            trailing = (slice(None),) * (np.ndim(value) - len(self.shape))
            parts[item.name] = value[(*leading, *trailing)]
        return Design(**parts)

    def to_frame(self) -> pd.DataFrame:
        """A pandas table with one row a pose, in C order. LED i drives column `beam_i`."""
        import pandas as pd

        names = ("feasible", "status", "power", "lower_bound", "rate", "tilt_deg", "azimuth_deg")
        columns = {name: np.ravel(getattr(self, name)) for name in names}
        beams = self.beam.reshape(-1, self.beam.shape[-1]).T
        columns.update({f"beam_{i}": beam for i, beam in enumerate(beams, start=1)})
        return pd.DataFrame(columns)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(
            max_rows=12, max_cols=20, show_dimensions="truncate", float_format="{:.4g}".format
        )
