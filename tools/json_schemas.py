"""The models' JSON Schemas: pydantic's own, in the plainer form that the OpenAPI document has."""

import ast
import inspect
import sys
from collections.abc import Collection
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema

from tamperline.api.answers import Answer
from tamperline.api.queries import Query

Schema = dict[str, Any]

_PREFIX = "#/components/schemas/"
_NULL = {"type": "null"}
_FORMATS = {"Uuid": {"type": "string", "format": "uuid"}, "Time": {"type": "string", "format": "date-time"}}
_FIRST_KEYWORDS = ("$ref", "type", "description", "required", "properties")


def reference(name: str) -> Schema:
    return {"$ref": _PREFIX + name}


def referenced(schema: Schema) -> str:
    """The name that a schema refers to, or the empty string."""
    return str(schema.get("$ref", "")).removeprefix(_PREFIX)


def of_models(models: Collection[type[BaseModel]]) -> dict[str, Schema]:
    """The schemas of these models, and of all that they hold, by name."""
    generator, named = _Generator(ref_template=_PREFIX + "{model}"), dict(_FORMATS)
    for model in models:
        model.model_rebuild()
    inputs: list[Any] = [(model, "validation", model.__pydantic_core_schema__) for model in models]
    for name, schema in generator.generate_definitions(inputs)[1].items():
        named[name] = _object(generator.classes[name], schema, named)
    return named


class _Generator(GenerateJsonSchema):
    """Notes the class behind each schema."""

    def __init__(self, ref_template: str) -> None:
        super().__init__(ref_template=ref_template)
        self.classes: dict[str, type] = {}

    def model_schema(self, schema: core_schema.ModelSchema) -> Schema:
        self.classes[schema["cls"].__name__] = schema["cls"]
        return super().model_schema(schema)

    def typed_dict_schema(self, schema: core_schema.TypedDictSchema) -> Schema:
        self.classes[schema["cls"].__name__] = schema["cls"]
        return super().typed_dict_schema(schema)

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def _object(cls: type, schema: Schema, named: dict[str, Schema]) -> Schema:
    takes_null = not issubclass(cls, Answer | Query)  # an answer leaves the field out, and a query has only text
    descriptions, required, properties = _field_descriptions(cls), set(schema.get("required", ())), {}
    for name, field in schema["properties"].items():
        if field.pop("required", False):
            required.add(name)
        plain = _plain(field, named, takes_null=field.pop("nullable", takes_null and name not in required))
        properties[name] = _tidy(plain | {"description": descriptions.get(name, plain.get("description"))})
    return _tidy(
        schema
        | {
            "title": None,
            "description": " ".join(schema.get("description", "").split()) or None,
            "required": [name for name in properties if name in required] or None,
            "properties": properties,
        }
    )


def _plain(schema: Schema, named: dict[str, Schema], *, takes_null: bool = False) -> Schema:
    """A schema that has a title is put into `named`, and a reference takes its place."""
    schema = _tidy(schema)
    if not schema.get("default"):  # None or False, which says no more than that the field is optional
        schema.pop("default", None)
    if _NULL in schema.get("anyOf", ()):
        (value,) = (_plain(each, named) for each in schema.pop("anyOf") if each != _NULL)
        return (_or_null(value) if takes_null else value) | schema
    if schema.get("additionalProperties") is True:
        del schema["additionalProperties"]
    for keyword in schema.keys() & {"items", "additionalProperties"}:
        schema[keyword] = _plain(schema[keyword], named)
    if title := schema.pop("title", None):
        if named.setdefault(title, schema) != schema:
            raise ValueError(f"two different schemas are named {title}")
        return reference(title)
    return next((reference(name) for name, each in _FORMATS.items() if each == schema), schema)


def _or_null(schema: Schema) -> Schema:
    if "$ref" in schema:
        return {"anyOf": [schema, _NULL]}
    types = [schema["type"]] if isinstance(schema.get("type"), str) else schema.get("type")
    return _tidy(schema | {"type": types and [*types, "null"], "enum": schema.get("enum") and [*schema["enum"], None]})


def _tidy(schema: Schema) -> Schema:
    """Without the keywords that are None, and in the order in which a reader needs them."""
    return {name: schema[name] for name in (*_FIRST_KEYWORDS, *schema) if schema.get(name) is not None}


def _field_descriptions(cls: type) -> dict[str, str]:
    """The string below each field. Pydantic could read these too, but would do so at every cold start."""
    aliases = {name: field.alias for name, field in getattr(cls, "model_fields", {}).items()}
    ours = (base for base in reversed(cls.__mro__) if base.__module__.startswith("tamperline."))
    descriptions = {}
    for base in ours:
        for statements in pairwise(_class_bodies(base.__module__).get(base.__name__, ())):
            match statements:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    descriptions[aliases.get(name) or name] = " ".join(text.split())
    return descriptions


@cache
def _class_bodies(module: str) -> dict[str, list[ast.stmt]]:
    statements = ast.parse(inspect.getsource(sys.modules[module])).body
    return {each.name: each.body for each in statements if isinstance(each, ast.ClassDef)}
