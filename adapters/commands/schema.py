"""`streamdmo schema`"""

import argparse
import json

from pydantic import BaseModel

from ..files.tables import ProblemTables
from ..intake.events import Event
from ..publishing.schemas import DecisionMessage, ErrorMessage, ParetoMessage, StatusMessage

MODELS: dict[str, type[BaseModel]] = {
    "file": ProblemTables,
    "set": Event,
    "pareto": ParetoMessage,
    "decision": DecisionMessage,
    "status": StatusMessage,
    "errors": ErrorMessage,
}
DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def main(flags: argparse.Namespace) -> None:
    schemas = {name: DIALECT | model.model_json_schema() for name, model in MODELS.items()}
    print(json.dumps(schemas[flags.name] if flags.name else schemas, indent=2))
