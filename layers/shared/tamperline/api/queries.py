"""What every query is made of. `web.query` reads one."""

import re
from collections.abc import Collection
from datetime import datetime
from typing import Annotated, ClassVar
from uuid import UUID

from pydantic import BaseModel, BeforeValidator, ConfigDict

from tamperline.api.bodies import within
from tamperline.api.schema import Checked
from tamperline.ids import parse_uuid
from tamperline.text import quoted
from tamperline.times import parse_time

DEFAULT_LIMIT = 50
MAX_LIMIT = 200


class Query(BaseModel):
    """A route's query parameters. They are checked in the order of the fields, and the first fault is told."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    max_limit: ClassVar[int | None] = None  # the most items on a page; a list that has it takes `limit` and `cursor`


class PageQuery(Query):
    max_limit: ClassVar[int | None] = MAX_LIMIT


class InvalidParameter(ValueError):
    """A fault that has another problem code than invalid_filter."""

    def __init__(self, code: str, cause: str) -> None:
        super().__init__(cause)
        self.code = code


def choice(values: Collection[str], *, title: str | None = None) -> Checked:
    def check(text: str) -> str:
        if text not in values:
            raise ValueError(f"{quoted(text)} is not one of {', '.join(values)}")
        return text

    return Checked(check, enum=list(values), title=title)


def text_up_to(most: int) -> Checked:
    """For finding stored text, in which one character may have become an escape of six."""
    return Checked(lambda text: within(6 * most, text), minLength=1)


def time_refused_as(code: str) -> BeforeValidator:
    def parse(text: str) -> datetime:
        instant = parse_time(text)
        if instant is None:
            raise InvalidParameter(code, f"{quoted(text)} is not an RFC 3339 time, such as 2026-01-31T12:00:00Z")
        return instant

    return BeforeValidator(parse)


def _uuid(text: str) -> UUID:
    value = parse_uuid(text)
    if value is None:
        raise ValueError(f"{quoted(text)} is not a UUID")
    return value


def _id_suffix(digits: str) -> str:
    if not re.fullmatch(_ID_SUFFIX, digits):
        raise ValueError(f"{quoted(digits)} is not 8 to 12 hex digits")
    return digits.lower()


_ID_SUFFIX = "^[0-9a-fA-F]{8,12}$"
IdParameter = Annotated[UUID, BeforeValidator(_uuid)]
TimeParameter = Annotated[datetime, time_refused_as("invalid_filter")]
IdSuffix = Annotated[
    str,
    Checked(_id_suffix, pattern=_ID_SUFFIX, description="The last digits of the id. The last eight are its handle."),
]
