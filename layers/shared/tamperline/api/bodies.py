"""What every request body is made of. `web.body` reads one."""

from datetime import datetime
from typing import Annotated, Any, ClassVar
from uuid import UUID

from pydantic import BaseModel, BeforeValidator, ConfigDict, GetCoreSchemaHandler

from tamperline.api.schema import Checked
from tamperline.ids import parse_uuid
from tamperline.text import storable
from tamperline.times import parse_time


class Body(BaseModel):
    """A request body: no unknown fields, and no type is coerced.

    Strings may still hold NUL or lone surrogates. Pass them through `text.storable` once their length is checked.
    """

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, defer_build=True)
    may_be_absent: ClassVar[bool] = False  # and then reads as `{}`

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type[BaseModel], handler: GetCoreSchemaHandler, /) -> Any:
        schema = handler(source)
        _stop_lists_early(schema)
        return schema


def _stop_lists_early(schema: object) -> None:
    """Only the first fault is told. Gathering one for each item would take hundreds of times the body's size."""
    if isinstance(schema, dict):
        if schema.get("type") == "list":
            schema["fail_fast"] = True
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            _stop_lists_early(part)


def _non_zero_uuid(value: object) -> UUID:
    parsed = parse_uuid(value) if isinstance(value, str) else None
    if parsed is None or parsed.int == 0:
        raise ValueError("must be a non-zero UUID")
    return parsed


def _time(value: object) -> datetime:
    parsed = parse_time(value) if isinstance(value, str) else None
    if parsed is None:
        raise ValueError("must be an RFC 3339 time, such as 2026-01-31T12:00:00Z")
    return parsed


def within(most: int, text: str) -> str:
    """Not pydantic's max_length, which refuses a string that holds a lone surrogate."""
    if len(text) > most:
        raise ValueError(f"has {len(text)} characters; the most is {most}")
    return text


def up_to(most: int) -> Checked:
    return Checked(lambda text: within(most, text), maxLength=most)


def storable_up_to(most: int) -> Checked:
    return Checked(lambda text: storable(within(most, text)), maxLength=most)


SentId = Annotated[UUID, BeforeValidator(_non_zero_uuid)]
SentTime = Annotated[datetime, BeforeValidator(_time)]
