"""The schema of a whole flowgraph, and the file that holds it.

It is JSON Schema draft 7, the last that older releases of yaml-language-server read.
"""

import hashlib
import json

from oamflow.core.json_text import to_json
from oamflow.core.parameters import parameters
from oamflow.graph.loader import FORMAT_VERSION
from oamflow.graph.nesting import MAX_BLOCKS
from oamflow.graph.plan import RunOptions
from oamflow.graph.schema import patterns
from oamflow.graph.schema.blocks import Warn, block_schema, mapping_of
from oamflow.graph.schema.values import Schema, help_text, parameter_schema, text_matching
from oamflow.graph.wiring import ConnectionOptions

_NAMES = {"pattern": patterns.whole_text(patterns.NAME), "errorMessage": "A name is made of letters, digits, _ and -."}


def flowgraph_schema(warn: Warn) -> Schema:
    """The schema, with every installed block type. `warn` is told of each type that cannot be loaded."""
    keys = {
        "version": {
            **help_text("The version of this format."),
            "default": FORMAT_VERSION,
            "anyOf": [
                {"const": FORMAT_VERSION},
                text_matching(rf"\s*{FORMAT_VERSION}(?:\.0)?\s*", message=f"Expected {FORMAT_VERSION}."),
            ],
        },
        "params": {
            **help_text("Named values. A block uses one as `$name`, and `--set name=value` changes it."),
            "type": ["object", "null"],
            "properties": {key: parameter_schema(each) for key, each in parameters(RunOptions).items()},
        },
        "blocks": {
            **help_text("Each block's `type` and parameters, under a name of your choice."),
            "type": "object",
            "minProperties": 1,
            "maxProperties": MAX_BLOCKS,
            "propertyNames": _NAMES,
            "additionalProperties": block_schema(warn),
        },
        "connections": {
            **help_text("Paths through the blocks, such as `a -> b -> c.port`, or mappings with a `path` and options."),
            "type": ["array", "null"],
            "items": _connection(),
        },
        "inputs": _ports("Its inputs when it serves as a block. Each feeds a `block` or `block.port`, or a list.", {}),
        "outputs": _ports(
            "Its outputs when it serves as a block, each from a `block` or `block.port`. The first is the default.",
            {"maxItems": 1},
        ),
    }
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "type": "object",
        "required": ["version", "blocks"],
        "properties": keys,
        "additionalProperties": False,
    }
    return {"$comment": _stamp(schema), **schema}


def _connection() -> Schema:
    path = text_matching(patterns.USES_PARAM, patterns.PATH, message="Expected a path such as a -> b -> c.port.")
    options = mapping_of(ConnectionOptions)
    options["properties"]["path"] |= path
    return {"type": ["string", "object"], "if": {"type": "string"}, "then": path, **options}


def _ports(meaning: str, limits: Schema) -> Schema:
    end = text_matching(patterns.PORT, message="Expected block or block.port.")
    end["type"] = ["string", "number", "boolean", "null"]  # A block may be named 1 or true.
    return {
        **help_text(meaning),
        "type": ["object", "null"],
        "propertyNames": _NAMES,
        "additionalProperties": end | {"type": [*end["type"], "array"], "items": end, "minItems": 1, **limits},
    }


def schema_text(warn: Warn) -> str:
    """The schema as the text of a file. It is ASCII, so that a shell's encoding cannot spoil it."""
    return to_json(flowgraph_schema(warn), indent=1) + "\n"


def is_unedited(content: bytes) -> bool:
    """Whether a file holds a schema that oamflow wrote and nobody has changed, so that replacing it loses nothing."""
    try:
        schema = json.loads(content)
    except (ValueError, RecursionError):
        return False
    return isinstance(schema, dict) and schema.pop("$comment", None) == _stamp(schema)


def _stamp(schema: Schema) -> str:
    digest = hashlib.sha256(to_json(schema).encode()).hexdigest()
    return f"Written by `oamflow schema`, with the digest {digest[:16]}."
