"""The versions of the journal's saved form. Every release must read each of them."""

from collections.abc import Mapping
from typing import Any

VERSION = 2


def upgraded(saved: Mapping[str, Any]) -> Mapping[str, Any]:
    """Version 1 has no number. It holds sums and the last setpoints, and so becomes one span that has no length."""
    if (version := saved.get("version", 1)) > VERSION:
        raise ValueError(f"this memory has format {version}, from a newer streamdmo")
    if version == VERSION:
        return saved
    accounts, savings, at = saved.get("accounts", {}), saved.get("savings", {}), saved.get("at")
    bills = {window: {"amounts": amounts, "records": []} for window, amounts in savings.get("totals", {}).items()}
    span = {"start": at, "end": at, "variables": saved.get("variables"), "is_watched": False, "turns": False}
    span |= {"parameters": {}, "read": {}, "awaited": [], "stale": [], "resets": {}}
    sent: dict[str, Any] = {"others": [], "is_fallback": False, "since": None, "renewed": at}
    return {
        "accounts": accounts,
        "baseline": accounts,
        "savings": {"ends": savings.get("ends", {}), "bills": bills, "in_slot": [], "meanings": {}, "notes": {}},
        "spans": [] if at is None else [span],
        "restarts": {name: each["restarts_at"] for name, each in accounts.items() if each["restarts_at"] is not None},
        "devices": {topic: {"value": value, **sent} for topic, value in saved.get("sent", {}).items()},
    }
