"""What a controller is told: the plant's description, the environment, and the moving horizon."""

from .elements import Elements
from .environment import Correction, Environment
from .ownership import is_within, spared_inputs
from .plant import REMEMBERS, Input, Metering, Plant, Superseded
from .possible import check_possible
from .rule import MARGIN, SETTLE, Rule
from .timing import (
    acting_on,
    after_clock_step,
    as_of,
    first_environment,
    first_meter,
    is_news,
    with_element,
    with_elements,
    with_forecast,
    with_reading,
    with_values,
)

__all__ = [
    "MARGIN",
    "REMEMBERS",
    "SETTLE",
    "Correction",
    "Elements",
    "Environment",
    "Input",
    "Metering",
    "Plant",
    "Rule",
    "Superseded",
    "acting_on",
    "after_clock_step",
    "as_of",
    "check_possible",
    "first_environment",
    "first_meter",
    "is_news",
    "is_within",
    "spared_inputs",
    "with_element",
    "with_elements",
    "with_forecast",
    "with_reading",
    "with_values",
]
