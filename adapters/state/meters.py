"""What meters have taught. Its file is written once in each cell; the cells in progress go with the events."""

import io
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamdmo.arrays import Array
from streamdmo.control.inputs import first_meter
from streamdmo.forecast.meter import Grid, Meter, Reading

from ..files.problem_file import ProblemFile
from ..files.tables import METER
from .formats import VERSION, Arrays, decode_archive

log = logging.getLogger(__name__)

IN_PROGRESS = 3  # cells
Learned = Mapping[str, Mapping[str, Array]]  # by parameter


def progress(meter: Meter) -> tuple[int, int]:
    """When this changes, the file is due."""
    return meter.first, meter.grid.number(meter.counted_to) if meter.latest and meter.counted_to > 0 else 0


def encode_meters(meters: Mapping[str, Meter], digests: Mapping[str, str], wall: float) -> bytes:
    arrays: Arrays = {"version": VERSION}
    for name, meter in meters.items():
        grid = [meter.grid.cell, meter.first, meter.grid.offset(wall), wall]
        own = {"grid": grid, "sums": meter.sums, "foretold": meter.foretold, "digest": digests[meter_key(name)]}
        arrays |= {f"{name}.{part}": value for part, value in own.items()}
    np.savez_compressed(content := io.BytesIO(), **arrays)
    return content.getvalue()


def decode_meters(content: bytes) -> Learned:
    return decode_archive(content, _learned)


def _learned(arrays: Arrays) -> Learned:
    names, parts = {key.rpartition(".")[0] for key in arrays}, ("grid", "sums", "foretold", "digest")
    found = {name: {part: arrays[f"{name}.{part}"] for part in parts} for name in names}
    for each in found.values():
        if each["sums"].shape != (4, len(each["foretold"])) or not np.isfinite(each["sums"]).all():
            raise ValueError("its arrays are not sound")
    return found


def in_progress(meter: Meter) -> dict[str, Any]:
    end = int(np.clip(progress(meter)[1] + 1 - meter.first, IN_PROGRESS, len(meter.foretold)))
    return {
        "cell": meter.grid.cell,
        "first": meter.first + end - IN_PROGRESS,
        "sums": meter.sums[:, end - IN_PROGRESS : end].tolist(),
        "counted_to": meter.counted_to,
        "latest": meter.latest and tuple(meter.latest),
        "largest": meter.largest,
    }


def restored_meters(
    file: ProblemFile,
    learned: Learned,
    recent: Mapping[str, Mapping[str, Any]],
    digests: Mapping[str, str],
    wall: float,
) -> dict[str, Meter]:
    """Those that were saved. They outlast another step or zone, but not another way to read the meter."""
    meters = {}
    for name in learned.keys() & file.plant.meters.keys():
        if str(learned[name]["digest"]) != digests[meter_key(name)]:
            log.warning("the meter of %s is now read in another way, so it is learned afresh", name)
            continue
        assert file.horizon
        (cell, first, offset, then), grid = learned[name]["grid"].tolist(), Grid.of(file.horizon)
        meter = Meter(Grid(int(cell), grid.zone), int(first), learned[name]["sums"], learned[name]["foretold"])
        means = np.nan_to_num(meter.means(meter.first + np.arange(len(meter.foretold))))
        meter = replace(meter, largest=recent.get(name, {}).get("largest", float(np.abs(means).max())))
        if name in recent and recent[name]["cell"] == cell:
            meter = _continued(meter, recent[name])
        meters[name] = first_meter(file.plant.meters[name], meter.on(grid, grid.offset(then) - offset), wall)
    return meters


def _continued(meter: Meter, recent: Mapping[str, Any]) -> Meter:
    meter = meter.reaching(recent["first"] + IN_PROGRESS - 1)
    if (start := recent["first"] - meter.first) >= 0:
        meter.sums[:, start : start + IN_PROGRESS] = recent["sums"]
    latest = recent["latest"] and Reading(*recent["latest"])._replace(gaps=tuple(recent["latest"][-1]))
    return replace(meter, counted_to=recent["counted_to"], latest=latest)


def meter_key(name: str) -> str:
    return f"parameters.{name}{METER}"
