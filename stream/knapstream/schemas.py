"""Generates the documents in `schemas/` from the record types: `python -m knapstream.schemas DIRECTORY`."""

import json
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import msgspec

from knapstream.events import MAX_NAME_BYTES, Delta, Rejection, Update, Value
from knapstream.intake import NUMBER_FIELDS

Schema = dict[str, Any]

RECORDS: dict[str, Any] = {"Update": Update, "Delta": Delta, "Value": Value, "Rejection": Rejection}
# Each further document's file, and the module whose `document()` returns it.
DOCUMENTS: dict[str, str] = {"asyncapi.json": "knapstream.kafka.asyncapi", "openapi.json": "knapstream.http.openapi"}

_DECIMAL_TEXT = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_SHARED: dict[str, Schema] = {
    "Number": {
        "description": "Exact to nine decimal places. msgpack output has a decimal string where no integer fits.",
        "anyOf": [{"type": "number"}, {"type": "string", "pattern": _DECIMAL_TEXT}],
    },
    "Name": {
        "description": f"1 to {MAX_NAME_BYTES} bytes of UTF-8. An integer means its decimal text, and is echoed so.",
        "anyOf": [{"type": "string", "minLength": 1, "maxLength": MAX_NAME_BYTES}, {"type": "integer"}],
    },
}
_NUMBERS = (*NUMBER_FIELDS, "change", "bound")
_NAMES = ("id", "knapsack", "problem", "producer")


def components(ref_template: str = "#/components/schemas/{name}") -> dict[str, Schema]:
    """Return a JSON Schema for each of RECORDS and for each type within them, by name."""
    references, found = msgspec.json.schema_components(RECORDS.values(), ref_template=ref_template)
    for schema in found.values():
        is_update = "op" in schema["properties"]
        for field, described in schema["properties"].items():
            # msgspec knows Decimal only as a string, and nothing of what intake accepts for a name.
            shared = "Number" if field in _NUMBERS else "Name" if is_update and field in _NAMES else None
            if shared:
                reference = {"$ref": ref_template.format(name=shared)}
                optional = "default" in described
                schema["properties"][field] = {"anyOf": [reference, {"type": "null"}]} if optional else reference
            described.pop("discriminator", None)
        if is_update:
            schema["dependentRequired"] = {"producer": ["producer_seq"], "producer_seq": ["producer"]}
    found["Batch"]["properties"]["updates"]["items"].pop("discriminator")
    found["Update"] = {"title": "Update", "description": "One change to a problem.", "anyOf": references[0]["anyOf"]}
    found["Delta"]["properties"]["update"] = {"$ref": ref_template.format(name="Update")}
    return found | _SHARED


def record_schema(name: str) -> Schema:
    """Return a schema that stands alone, for one of RECORDS."""
    known = components("#/$defs/{name}")
    needed = [name]
    for found in needed:
        text = json.dumps(known[found])
        needed += [other for other in known if f'"#/$defs/{other}"' in text and other not in needed]
    definitions = {"$defs": {other: known[other] for other in needed[1:]}}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | known[name] | definitions


def render() -> dict[str, str]:
    """Return the text of every file in `schemas/`, by name."""
    documents = {f"{name.lower()}.schema.json": record_schema(name) for name in RECORDS}
    documents |= {file: import_module(module).document() for file, module in DOCUMENTS.items()}
    return {file: json.dumps(document, indent=2) + "\n" for file, document in documents.items()}


if __name__ == "__main__":
    for file, text in render().items():
        Path(sys.argv[1], file).write_text(text, encoding="utf-8")
