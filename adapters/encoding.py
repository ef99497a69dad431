"""JSON for messages and for files, with numpy's arrays as lists."""

from typing import Any

import numpy as np
import orjson


def encode(message: dict[str, Any]) -> bytes:
    return orjson.dumps(message, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)
