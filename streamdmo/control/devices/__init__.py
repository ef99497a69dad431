"""What each device is sent, and when."""

from .device import PLACEHOLDER, Device, Setpoint
from .following import Follower
from .inversion import Inversion
from .outputs import Move, Outputs, Plan
from .schedule import Schedule

__all__ = ["PLACEHOLDER", "Device", "Follower", "Inversion", "Move", "Outputs", "Plan", "Schedule", "Setpoint"]
