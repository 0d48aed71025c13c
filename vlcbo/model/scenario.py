"""Everything about a link that is not the pose."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.lamps import lambertian_half_angle_deg
from vlcbo.model.parts import Body, Bystanders, Leds, Part, Receiver, Room, Signal

# These Lambertian orders have half angles just within the limits of `Leds`, 90° and 0.1°.
_MIN_ORDER = 0.05
_MAX_ORDER = 400_000


@dataclass(frozen=True)
class Scenario:
    """A room, its lamps, the signal, the receiver and the people. Immutable; see `replace`."""

    room: Room = field(default_factory=Room)
    leds: Leds = field(default_factory=Leds)
    signal: Signal = field(default_factory=Signal)
    receiver: Receiver = field(default_factory=Receiver)
    body: Body = field(default_factory=Body)
    bystanders: Bystanders = field(default_factory=Bystanders)

    def __post_init__(self) -> None:
        for name in SECTIONS:
            section = getattr(self, name)
            if not isinstance(section, Part):
                raise InputError(
                    f"{name} = {checks.short_repr(section)} is no section of a scenario; "
                    f"write Scenario.paper().replace({name}=...)"
                )
        self._check_inside("leds.positions_m", self.leds.positions_m)
        self._check_inside("bystanders.positions_m", self.bystanders.positions_m)

    def _check_inside(self, name: str, positions_m: Array) -> None:
        """Refuse positions that are outside the room."""
        outside = self.room.find_outside(positions_m)
        if outside is None:
            return
        message = f"{checks.entry_name(name, outside.index_in_batch)} = {outside.problem}"
        if np.array_equal(positions_m, Leds().positions_m):
            message += "; these are the paper's LEDs, so give your own"
        raise InputError(message)

    @classmethod
    def paper(cls) -> Scenario:
        """The paper's Table II, completed with the assumptions of docs/model.md."""
        return cls()

    @property
    def drive_limit(self) -> float:
        """I_DC/A, the largest entry that a beam may have, by eq. (2)."""
        return self.leds.bias_a / self.signal.amplitude

    def replace(self, /, **sections: Mapping[str, Any]) -> Scenario:
        """A copy with some keys changed, as in `scenario.replace(receiver={"fov_deg": 45})`.

        Sections and keys are those of a scenario file.
        """
        changed = {}
        for name, changes in sections.items():
            checks.choice("section", name, SECTIONS)
            changed[name] = _changed_section(name, getattr(self, name), changes)
        return dataclasses.replace(self, **changed)


SECTIONS = tuple(section.name for section in dataclasses.fields(Scenario))


def _changed_section(name: str, section: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of `section` with the user's `changes`."""
    if not isinstance(changes, Mapping):
        raise InputError(f"{name} = {checks.short_repr(changes)} must be a table of keys")
    allowed_keys = [item.name for item in dataclasses.fields(section)]
    if name == "leds":
        allowed_keys.append("order")
    for key in changes:
        checks.choice(f"key of [{name}]", key, allowed_keys)

    if isinstance(section, Room):
        changes = _keep_other_surfaces(section, changes)
    elif isinstance(section, Leds):
        changes = _keep_one_pattern(section, changes)
    return dataclasses.replace(section, **changes)


def _keep_other_surfaces(room: Room, changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes`, in which a table of reflectances also has the surfaces that it left out."""
    completed = dict(changes)
    if isinstance(changes.get("reflectance"), Mapping):
        completed["reflectance"] = {**room.reflectance, **changes["reflectance"]}
    return completed


def _keep_one_pattern(leds: Leds, changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes`, in which a half angle or an order removes an earlier photometry."""
    patterns = [key for key in ("half_angle_deg", "order") if key in changes]
    is_lambertian = bool(patterns)
    if changes.get("photometry"):
        patterns.append("photometry")
    if len(patterns) > 1:
        raise InputError(f"[leds] has both {patterns[0]} and {patterns[1]}; give one of them")

    completed = dict(changes)
    if is_lambertian:
        completed["photometry"] = ()
    if "order" in completed:  # `Leds` stores only the half angle
        order = _check_order(completed.pop("order"), changes.get("positions_m", leds.positions_m))
        completed["half_angle_deg"] = lambertian_half_angle_deg(order)
    return completed


def _check_order(given: Any, positions_m: Any) -> Array:
    """Lambertian orders: one for all the LEDs at `positions_m`, or one for each."""
    order = checks.numbers("leds.order", given, least=_MIN_ORDER, most=_MAX_ORDER)
    one_for_each = checks.numbers("leds.positions_m", positions_m).shape[:1]
    if order.shape not in ((), (1,), one_for_each):
        raise InputError(f"leds.order has {order.size} entries; give one, or one for each LED")
    return order
