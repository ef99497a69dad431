"""The demo home's devices. They report what they do, and the inverter ignores its setpoints for some hours a day."""

from typing import Any

import orjson

INVERTER = "inverter/set"
REPORTS = {INVERTER: "inverter/watts", "wallbox/kw": "wallbox/drawn", "heatpump/kw": "heatpump/drawn"}
REPORTS |= {"washer/kw": "washer/drawn"}
DEAF_HOURS = range(17, 21)
CAPACITY, EFFICIENCY = 13.5, 0.95
GAIN, LEAK, LAG, COOKING = 0.62, 0.06, 0.3, 0.15  # the room's, which its model only guesses; the lag is in hours


class HomeDevices:
    topics = tuple(REPORTS)

    def __init__(self) -> None:
        self.stored, self.is_deaf = 5.0, False
        self.indoors, self._radiators = 21.0, 1.0
        self._setpoints = dict.fromkeys(REPORTS, 0.0)

    @property
    def readings(self) -> dict[str, Any]:
        return {report: self._does(topic) for topic, report in REPORTS.items()}

    def answer(self, topic: str, payload: bytes) -> dict[str, Any]:
        """Takes a setpoint, and gives the readings that change with it."""
        before, sent = self._does(topic), orjson.loads(payload)
        self._setpoints[topic] = sent["watts"] if topic == INVERTER else sent
        return {} if self._does(topic) == before else {REPORTS[topic]: self._does(topic)}

    def run(self, hours: float, until_hour: int, outdoors: float) -> None:
        power = self._does(INVERTER) / 1000
        self.stored = min(max(self.stored + hours * min(power * EFFICIENCY, power / EFFICIENCY), 0), CAPACITY)
        self._radiators += (self._does("heatpump/kw") - self._radiators) * hours / (hours + LAG)
        self.indoors += hours * (
            GAIN * self._radiators - LEAK * (self.indoors - outdoors) + COOKING * (until_hour == 18)
        )
        self.is_deaf = until_hour in DEAF_HOURS

    def _does(self, topic: str) -> float:
        return 0.0 if topic == INVERTER and self.is_deaf else self._setpoints[topic]
