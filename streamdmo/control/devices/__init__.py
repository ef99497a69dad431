"""What each device is sent, and when."""

from .device import PLACEHOLDER, Device, Setpoint
from .outputs import Move, Outputs, Plan
from .schedule import Schedule

__all__ = ["PLACEHOLDER", "Device", "Move", "Outputs", "Plan", "Schedule", "Setpoint"]
