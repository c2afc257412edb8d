"""Annotations that say more in the OpenAPI document than a Python type can."""

from collections.abc import Callable, Iterable
from typing import Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema


class Documented:
    """JSON Schema keywords that the model does not enforce: the value is stored, or is checked elsewhere.

    A schema with a `title` stands once in the document, under that name. On a request's field that may be None,
    `required=True` and `nullable=False` say what a caller must send.
    """

    def __init__(self, **keywords: object) -> None:
        self.keywords = keywords

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return handler(schema) | self.keywords


class Checked(Documented):
    """A check of a caller's value, and the keywords that describe it.

    `check` returns the value to keep. Or it raises a ValueError, whose text goes on from the field's name.
    """

    def __init__(self, check: Callable[[Any], Any], **keywords: object) -> None:
        super().__init__(**keywords)
        self.check = check

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(self.check, handler(source))


def one_of(values: Iterable[str], *, title: str | None = None) -> Documented:
    return Documented(enum=list(values), title=title)


HASH_PATTERN = "^[0-9a-f]{64}$"
BASE64_OF_32_BYTES = "[A-Za-z0-9+/]{43}="
