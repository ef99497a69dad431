"""What each device is sent, and when."""

from .device import PLACEHOLDER, Device, Setpoint
from .outputs import Outputs, Plan
from .schedule import Schedule

__all__ = ["PLACEHOLDER", "Device", "Outputs", "Plan", "Schedule", "Setpoint"]
