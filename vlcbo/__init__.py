"""Joint beamforming and photodiode orientation design for visible light communication."""

from vlcbo import _released  # noqa: F401
from vlcbo.claims.setting import paper_sweep
from vlcbo.errors import InputError, SolverError
from vlcbo.files.photometry import load_photometry
from vlcbo.files.poses import load_track
from vlcbo.files.scenario import load_scenario
from vlcbo.model.channel import channel_gains
from vlcbo.model.lighting import illuminance
from vlcbo.model.noise import receiver_noise_dbm
from vlcbo.model.pose import Pose
from vlcbo.model.rate import achievable_rate
from vlcbo.model.reflections import reflected_gains
from vlcbo.model.scenario import Scenario
from vlcbo.model.wideband import (
    frequency_response,
    highest_frequency_hz,
    impulse_response,
    throughput,
)
from vlcbo.schemes.array import design_array, ring_normals
from vlcbo.schemes.audit import outage, worst_case_rate
from vlcbo.schemes.design import design
from vlcbo.schemes.follow import Schedule, follow
from vlcbo.schemes.for_all import design_for_all
from vlcbo.schemes.result import Design
from vlcbo.schemes.users import Users, design_users
from vlcbo.solvers.choice import cvxpy_options

__version__ = "0.1.0"

__all__ = [
    "Design",
    "InputError",
    "Pose",
    "Scenario",
    "Schedule",
    "SolverError",
    "Users",
    "achievable_rate",
    "channel_gains",
    "cvxpy_options",
    "design",
    "design_array",
    "design_for_all",
    "design_users",
    "follow",
    "frequency_response",
    "highest_frequency_hz",
    "illuminance",
    "impulse_response",
    "load_photometry",
    "load_scenario",
    "load_track",
    "outage",
    "paper_sweep",
    "receiver_noise_dbm",
    "reflected_gains",
    "ring_normals",
    "throughput",
    "worst_case_rate",
]
