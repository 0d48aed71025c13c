"""Everything about a link that is not the pose."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vlcbo import checks
from vlcbo.errors import InputError
from vlcbo.model.parts import Body, Bystanders, Leds, Part, Receiver, Room, Signal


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
            if not isinstance(getattr(self, name), Part):
                raise InputError(
                    f"{name} = {checks.short_repr(getattr(self, name))} "
                    "is no section of a scenario; "
                    f"write Scenario.paper().replace({name}=...)"
                )
        for name in ("leds", "bystanders"):
            if outside := self.room.find_outside(getattr(self, name).positions_m):
                default = np.array_equal(getattr(self, name).positions_m, Leds().positions_m)
                hint = "; these are the paper's LEDs, so give your own" if default else ""
                raise InputError(f"{name}.positions_m{list(outside[0])} = {outside[1]}{hint}")

    @classmethod
    def paper(cls) -> Scenario:
        """The paper's Table II, completed with the assumptions of docs/model.md."""
        return cls()

    @property
    def drive_limit(self) -> float:
        """I_DC/A: the largest entry that a beam may have, by eq. (2)."""
        return self.leds.bias_a / self.signal.amplitude

    def replace(self, /, **sections: Mapping[str, Any]) -> Scenario:
        """A copy with some keys changed, as in `scenario.replace(receiver={"fov_deg": 45})`.

        Sections and keys are those of a scenario file.
        """
        parts = {}
        for name, changes in sections.items():
            part = getattr(self, checks.choice("section", name, SECTIONS))
            if not isinstance(changes, Mapping):
                raise InputError(f"{name} = {checks.short_repr(changes)} must be a table of keys")
            keys = [item.name for item in dataclasses.fields(part)] + ["order"] * (name == "leds")
            for key in changes:
                checks.choice(f"key of [{name}]", key, keys)
            parts[name] = dataclasses.replace(part, **_completed(part, changes))
        return dataclasses.replace(self, **parts)


SECTIONS = tuple(section.name for section in dataclasses.fields(Scenario))


def _completed(part: object, changes: Mapping[str, Any]) -> Mapping[str, Any]:
    """`changes`, with what they imply for the other keys of `part`."""
    if isinstance(part, Room) and isinstance(changes.get("reflectance"), Mapping):
        return {**changes, "reflectance": {**part.reflectance, **changes["reflectance"]}}
    if not isinstance(part, Leds):
        return changes
    patterns = [key for key in ("half_angle_deg", "order") if key in changes]
    if len(given := patterns + ["photometry"] * bool(changes.get("photometry"))) > 1:
        raise InputError(f"[leds] has both {given[0]} and {given[1]}; give one of them")
    changes = {**changes, "photometry": ()} if patterns else dict(changes)
    if "order" in changes:
        order = checks.numbers("leds.order", changes.pop("order"), least=0.05, most=400_000)
        lamps = checks.numbers("leds.positions_m", changes.get("positions_m", part.positions_m))
        if order.shape not in ((), (1,), lamps.shape[:1]):
            raise InputError(f"leds.order has {order.size} entries; give one, or one for each LED")
        changes["half_angle_deg"] = np.degrees(np.arccos(2 ** (-1 / order)))
    return changes
