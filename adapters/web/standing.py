"""Which devices and inputs are out of the closed loop, for the page and the metrics alike."""

from streamdmo.control.inputs import Environment

from ..publishing.board import Board


def is_on_fallback(board: Board, topic: str) -> bool:
    """By what it should have, since a fallback that equals the last setpoint is not sent. Being disabled is meant."""
    wanted = board.report.setpoints.get(topic) if board.report else None
    return bool(wanted and wanted.is_fallback and not wanted.is_final)


def device_standing(board: Board, topic: str) -> str | None:
    """Why it does not follow the decision, if it does not."""
    if topic in board.refusals:
        return "refused"
    device, unavailable = board.environment.plant.devices[topic], board.report.unavailable if board.report else {}
    names = [device.name, *reversed(device.owners(board.environment.plant.definition))]
    if word := next((unavailable[name] for name in names if name in unavailable), None):
        return word
    wanted = board.report.setpoints.get(topic) if board.report else None
    is_sent = bool(wanted and topic in board.setpoints and board.setpoints[topic][0].payload == wanted.payload)
    if wanted and not is_sent and (wanted.is_fallback or not board.connected):
        return "not sent"
    if is_on_fallback(board, topic):
        return "fallback"
    return "left alone" if topic in board.setpoints and (not wanted or wanted.is_final) else None


def stale_inputs(environment: Environment, now: float) -> set[str]:
    """With those whose fallback stands in."""
    return {*environment.stale(now), *environment.fallen_back}
