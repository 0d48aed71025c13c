"""Joint beamforming and photodiode orientation design for visible light communication.

The paper's part is loaded at once. Every other name is loaded when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vlcbo.audit import outage, worst_case_rate
from vlcbo.errors import InputError, SolverError
from vlcbo.model.channel import channel_gains
from vlcbo.model.pose import Pose
from vlcbo.model.rate import achievable_rate
from vlcbo.model.scenario import Scenario
from vlcbo.optimise import best_beam, design
from vlcbo.result import Design
from vlcbo.solvers.choice import cvxpy_options

__version__ = "0.1.0"

__all__ = [
    "Design",
    "Feedback",
    "Follower",
    "InputError",
    "Pose",
    "Rival",
    "Run",
    "Scenario",
    "Schedule",
    "SolverError",
    "Users",
    "achievable_rate",
    "best_beam",
    "bit_errors",
    "channel_gains",
    "compare",
    "cvxpy_options",
    "design",
    "design_array",
    "design_for_all",
    "design_users",
    "follow",
    "foresight",
    "frequency_response",
    "highest_frequency_hz",
    "highest_rate",
    "illuminance",
    "impulse_response",
    "link_budget",
    "load_photometry",
    "load_scenario",
    "load_track",
    "outage",
    "paper_sweep",
    "random_poses",
    "random_walk",
    "receiver_noise_dbm",
    "reflected_gains",
    "replay",
    "replay_rivals",
    "ring_normals",
    "throughput",
    "with_pose_errors",
    "worst_case_rate",
]

_LAZY = {
    "beyond.compare": "compare",
    "beyond.for_all": "design_for_all",
    "beyond.exact.highest": "highest_rate",
    "beyond.link.budget": "link_budget",
    "beyond.link.lighting": "illuminance",
    "beyond.link.modem": "bit_errors",
    "beyond.link.noise": "receiver_noise_dbm",
    "beyond.link.reflections": "reflected_gains",
    "beyond.link.wideband": "frequency_response highest_frequency_hz impulse_response throughput",
    "beyond.motion.feedback": "Feedback",
    "beyond.motion.follow": "Follower follow",
    "beyond.motion.limit": "foresight",
    "beyond.motion.replay": "Run Schedule replay",
    "beyond.motion.rivals": "Rival replay_rivals",
    "beyond.motion.tracking": "with_pose_errors",
    "beyond.motion.walks": "random_walk",
    "beyond.receivers.array": "design_array ring_normals",
    "beyond.receivers.users": "Users design_users",
    "claims.setting": "paper_sweep",
    "experiments": "random_poses",
    "files.photometry": "load_photometry",
    "files.poses": "load_track",
    "files.scenario": "load_scenario",
}

if TYPE_CHECKING:  # editors and mypy read these; a test keeps them equal to _LAZY
    from vlcbo.beyond.compare import compare
    from vlcbo.beyond.exact.highest import highest_rate
    from vlcbo.beyond.for_all import design_for_all
    from vlcbo.beyond.link.budget import link_budget
    from vlcbo.beyond.link.lighting import illuminance
    from vlcbo.beyond.link.modem import bit_errors
    from vlcbo.beyond.link.noise import receiver_noise_dbm
    from vlcbo.beyond.link.reflections import reflected_gains
    from vlcbo.beyond.link.wideband import (
        frequency_response,
        highest_frequency_hz,
        impulse_response,
        throughput,
    )
    from vlcbo.beyond.motion.feedback import Feedback
    from vlcbo.beyond.motion.follow import Follower, follow
    from vlcbo.beyond.motion.limit import foresight
    from vlcbo.beyond.motion.replay import Run, Schedule, replay
    from vlcbo.beyond.motion.rivals import Rival, replay_rivals
    from vlcbo.beyond.motion.tracking import with_pose_errors
    from vlcbo.beyond.motion.walks import random_walk
    from vlcbo.beyond.receivers.array import design_array, ring_normals
    from vlcbo.beyond.receivers.users import Users, design_users
    from vlcbo.claims.setting import paper_sweep
    from vlcbo.experiments import random_poses
    from vlcbo.files.photometry import load_photometry
    from vlcbo.files.poses import load_track
    from vlcbo.files.scenario import load_scenario
else:

    def __getattr__(name: str) -> Any:
        if name in ("files", "tracking"):
            return import_module(f"vlcbo.{name}")
        for module, names in _LAZY.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(f"vlcbo.{module}"), name))
        raise AttributeError(f"module 'vlcbo' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
