"""Logs on standard error: plain or JSON, one line each, with repeats held back."""

import logging
from collections import OrderedDict
from datetime import UTC, datetime

import orjson

from streamdmo.control.token_bucket import TokenBucket
from streamdmo.names import one_line

REPEAT_RATE, REPEAT_BURST = 1 / 10, 5
KINDS = 256


class Repeats(logging.Filter):
    """Lets a few lines of a kind through, then one every ten seconds, which says how many were held back."""

    def __init__(self) -> None:
        super().__init__()
        self._kinds: OrderedDict[object, tuple[TokenBucket, int]] = OrderedDict()

    def filter(self, record: logging.LogRecord) -> bool:
        kind = record.name, record.lineno, record.levelno, str(record.msg)
        budget, held = self._kinds.pop(kind, (TokenBucket(REPEAT_RATE, REPEAT_BURST), 0))
        passes = budget.spend(record.created)
        self._kinds[kind] = budget, 0 if passes else held + 1
        if len(self._kinds) > KINDS:
            self._kinds.popitem(last=False)
        record.suppressed = held
        return passes


class Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        held = f" ({count} more like this were held back)" if (count := getattr(record, "suppressed", 0)) else ""
        line = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {level}{one_line(record.getMessage(), 2000)}{held}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "message": one_line(record.getMessage(), 2000),
            "suppressed": getattr(record, "suppressed", 0),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return orjson.dumps(entry).decode()


def configure_logs(form: str = "plain", level: str = "info") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(Json() if form == "json" else Plain())
    handler.addFilter(Repeats())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("py.warnings").setLevel(logging.WARNING)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # the link reports the same faults, with their remedies
    logging.getLogger("streamdmo").setLevel(level.upper())
