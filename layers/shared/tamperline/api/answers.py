"""What every answer is made of."""

from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any
from uuid import UUID

from pydantic import BaseModel, ConfigDict, WithJsonSchema

from tamperline.api.schema import HASH_PATTERN, Documented
from tamperline.times import format_time

# An id or a time may already be text: that is how the hashed formats and the answers kept for repeats hold it.
Uuid = Annotated[UUID | str, WithJsonSchema({"type": "string", "format": "uuid"})]
Time = Annotated[datetime | str, WithJsonSchema({"type": "string", "format": "date-time"})]
Hash = Annotated[str, Documented(title="Hash", pattern=HASH_PATTERN)]
Base64 = Annotated[str, Documented(contentEncoding="base64")]
Int64 = Annotated[int, Documented(format="int64")]
AS_TEXT: dict[type, Callable[[Any], str]] = {UUID: str, datetime: format_time}


class Answer(BaseModel):
    """An answer, or a part of one. It takes only its own fields, and those that are None are not sent.

    Values are not validated, because a row that was tampered with must still be shown. For the same reason a part that
    is passed on as it was stored is a TypedDict.
    """

    model_config = ConfigDict(defer_build=True)

    def __init__(self, /, **fields: Any) -> None:
        if not fields.keys() <= self.__pydantic_fields__.keys():
            raise TypeError(f"{type(self).__name__} has no field {fields.keys() - self.__pydantic_fields__.keys()}")
        # Spelled here, once: a page's items are encoded twice, first to learn how many fit.
        spelled = {
            name: AS_TEXT[type(value)](value) if type(value) in AS_TEXT else value
            for name, value in fields.items()
            if value is not None
        }
        self.__setstate__({"__dict__": spelled, "__pydantic_fields_set__": set()})

    if not TYPE_CHECKING:  # which would take any name for a field

        def __getattr__(self, name: str) -> None:
            """A field without a value is None."""
            if name not in self.__pydantic_fields__:
                raise AttributeError(name)


def fields_of(model: BaseModel) -> dict[str, Any]:
    """Those that have a value, in the order in which they were given."""
    return {name: value for name, value in vars(model).items() if value is not None}
