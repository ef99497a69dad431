"""The `[model]` table of a problem file."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from streamdmo import limits
from streamdmo.names import unknown
from streamdmo.suites import BENCHMARKS
from streamdmo.suites.benchmark import DEFAULT_VARIABLES, LEAST_VARIABLES

from ..fields import Seconds, Table


def benchmark_name(name: str) -> str:
    if name not in BENCHMARKS:
        raise ValueError(unknown("benchmark", name, BENCHMARKS))
    return name


class ModelTable(Table):
    benchmark: Annotated[str, AfterValidator(benchmark_name)] | None = Field(default=None, description="Such as DF1.")
    size: int = Field(
        default=DEFAULT_VARIABLES, ge=LEAST_VARIABLES, le=limits.SEARCHED_VARIABLES, description="Its variables."
    )
    python: str = Field(default="", description='"file.py:name" or "package.module:name"')
    objectives: list[str] | None = Field(default=None, description="Names for the columns of f.")
    vectorized: bool = Field(default=True, description="False if the function takes one solution at a time.")
    timeout: Seconds = Field(default=60.0, description="Seconds without a result after which the model has hung.")
    executor: Literal["inline", "processes", "dask"] = "inline"
    workers: int | None = Field(default=None, ge=1, le=1024, description="Processes; by default, one for each core.")
    scheduler: str | None = Field(default=None, description="The Dask scheduler's address.")
    chunk: int | None = Field(default=None, ge=1, description="The most solutions in one task.")

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if bool(self.python) == bool(self.benchmark):
            raise ValueError("give either python or benchmark")
        given = self.model_fields_set
        if (self.benchmark and given - {"benchmark", "size"}) or (self.python and "size" in given):
            raise ValueError("size goes with benchmark, and the other keys with python")
        if (self.executor == "dask") != bool(self.scheduler):
            raise ValueError('executor = "dask" and a scheduler address go together')
        if self.workers and self.executor != "processes":
            raise ValueError('workers needs executor = "processes"')
        return self
