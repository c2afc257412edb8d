"""The client's `models` module, from the OpenAPI document: a TypedDict for each answer, and for what a program sends.

Enumerations are `str`, since the service may add values. The tables say where the client's types differ from the API's.
"""

import json
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from tools.json_schemas import Schema, referenced
from tools.openapi_document import Document

_HEAD = '''"""The shapes of requests and answers. Ids and times are strings."""

from typing import Any, Literal, NotRequired, TypedDict
'''
_SCALARS = {"string": "str", "integer": "int", "boolean": "bool"}
# Each is the choices of one field.
_LITERALS = {
    "Action": ("BulkRequest", "action"),
    "LedgerAction": ("LedgerActionRequest", "action"),
    "DestinationType": ("Destination", "type"),
    "WebhookFormat": ("Destination", "format"),
}
# Each is an operation's query, less the parameters that the client's method takes by themselves.
_FILTERS = {
    "ViolationFilter": ("ListIntegrityViolations", {"limit", "cursor"}),
    "AuditFilter": ("ListAuditEntries", {"limit", "cursor", "from", "to", "order"}),
    "NodeFilter": ("ListNodes", {"limit", "cursor"}),
    "ApprovalFilter": ("ListApprovals", {"limit", "cursor"}),
}
_PARAMETER_NAMES = {"from": "since", "to": "until"}
_SENT = ("ReportedViolation", "ApprovedArtifact", "ImportedNode")
_TAKES_NONE = ("ImportedNode", *_FILTERS)
_OTHER_NAMES = {"ReportedAttributes": "FileAttributes", "NamedChain": "PersonChain", "Identity": "Me"}
_OTHER_TYPES = {("ImportedNode", "secret"): "bytes"}
_ADDED_FIELDS = {"IntegrityViolationDetail": {"etag": {"type": "string", "description": "From the header."}}}
# Programs get these parts as plain dictionaries.
_PLAIN = (
    *("AcceptedRestore", "AuditDecision", "AuditObject", "AuditRequestContext", "BulkItem", "LedgerExport"),
    *("ProofLink", "ProofRecord", "SignedStatement", "SkippedCounts", "TimelineBucket"),
)


class _Variant(NamedTuple):
    """A schema as one method returns it: with optional fields that it always has, or never."""

    schema: str
    always: tuple[str, ...] = ()
    never: tuple[str, ...] = ()


_VARIANTS = {
    "EnrolmentToken": _Variant("EnrolmentToken", never=("token",)),
    "NewEnrolmentToken": _Variant("EnrolmentToken", always=("token",)),
    "Person": _Variant("Person", never=("chains", "chains_complete")),
    "PersonDetail": _Variant("Person", always=("chains", "chains_complete")),
    "Me": _Variant("Identity", always=("expires_at", "roles")),
    "PersonChain": _Variant("NamedChain"),
}


def module(document: Document) -> str:
    writer = _Writer(document["components"]["schemas"])
    operations = {each["operationId"]: each for path in document["paths"].values() for each in path.values()}
    for name, (operation_id, left_out) in _FILTERS.items():
        writer.schemas[name] = _filter(operations[operation_id], left_out)
    answers = {name for operation in operations.values() for name in _answers(operation, writer.schemas)}
    for name in sorted({*answers, *_SENT, *_FILTERS, *_VARIANTS}):
        writer.add(_OTHER_NAMES.get(name, name))
    literals = "".join(writer.literal(name, *field) for name, field in _LITERALS.items())
    return "\n\n".join([f"{_HEAD}\n{literals}", *writer.classes.values()])


def _answers(operation: Document, schemas: dict[str, Schema]) -> Iterator[str]:
    """The client follows a list's pages, and gives their items."""
    for response in operation["responses"].values():
        for content in response.get("content", {}).values():
            name = referenced(content["schema"])
            yield referenced(schemas[name]["properties"]["items"]["items"]) if name.endswith("List") else name


def _filter(operation: Document, left_out: set[str]) -> Schema:
    """Its values are text, whatever they stand for."""
    properties = {
        _PARAMETER_NAMES.get(each["name"], each["name"]): {"type": "string", "description": each.get("description")}
        for each in operation["parameters"]
        if each["in"] == "query" and each["name"] not in left_out
    }
    return {"properties": properties}


class _Writer:
    def __init__(self, schemas: dict[str, Schema]) -> None:
        self.schemas = dict(schemas)
        self.classes: dict[str, str] = {}  # each after those that it names

    def literal(self, name: str, schema_name: str, field: str) -> str:
        schema = self.schemas[schema_name]["properties"][field]
        return f"{name} = Literal{json.dumps(self.schemas.get(referenced(schema), schema)['enum'])}\n"

    def add(self, name: str) -> None:
        if name in self.classes:
            return
        variant = _VARIANTS.get(name, _Variant(name))
        schema, added = self.schemas[variant.schema], _ADDED_FIELDS.get(name, {})
        required = {*schema.get("required", ()), *variant.always, *added}
        lines = [f"class {name}(TypedDict):", *_docstring(schema.get("description"))]
        for field, about in (schema["properties"] | added).items():
            if field not in variant.never:
                hint = _OTHER_TYPES.get((name, field)) or self._hint(about)
                hint += " | None" if name in _TAKES_NONE else ""
                lines += _wrapped(about.get("description") or "", "    # ")
                lines.append(f"    {field}: {hint if field in required else f'NotRequired[{hint}]'}")
        self.classes[name] = "\n".join(lines) + "\n"

    def _hint(self, schema: Schema, *, is_plain: bool = False) -> str:
        """Without None. Inside a plain dictionary, whatever is more than a single value is Any."""
        schema = schema.get("anyOf", [schema])[0]
        name = referenced(schema)
        schema = self.schemas.get(name, schema)
        type_: Any = schema["type"][0] if isinstance(schema["type"], list) else schema["type"]
        if type_ in _SCALARS or is_plain:
            return _SCALARS.get(type_, "Any")
        if type_ == "array":
            return f"list[{self._hint(schema['items'])}]"
        if name and name not in _PLAIN:
            self.add(name := _OTHER_NAMES.get(name, name))
            return name
        values = schema.get("properties", {}).values() or filter(None, [schema.get("additionalProperties")])
        hints = {self._hint(each, is_plain=True) for each in values}
        return f"dict[str, {hints.pop() if len(hints) == 1 else 'Any'}]"


def _docstring(text: str | None) -> list[str]:
    if not text:
        return []
    lines = _wrapped(f'"""{text}"""', "    ")
    return [*lines, ""] if len(lines) == 1 else [*_wrapped(f'"""{text}', "    "), '    """', ""]


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(text, 120, initial_indent=indent, subsequent_indent=indent)
