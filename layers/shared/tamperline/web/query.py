"""The one place where query parameters are read."""

from collections import Counter
from typing import TypeVar
from urllib.parse import parse_qsl

from pydantic import ValidationError

from tamperline.api.queries import InvalidParameter, Query
from tamperline.errors import Refusal
from tamperline.text import quoted
from tamperline.web.request import Request

Q = TypeVar("Q", bound=Query)


def read(request: Request, model: type[Q]) -> Q:
    """For a route without pages. `paging.Pager` reads the query of a list."""
    check_names(request, model)
    return parse_values(request, model)


def check_names(request: Request, model: type[Query]) -> None:
    """A filter that is mistyped, empty or given twice must not pass for another question than was asked."""
    known = [field.alias or name for name, field in model.model_fields.items()]
    known += ["limit", "cursor"] if model.max_limit else []
    times_given = Counter(name for name, _ in parse_qsl(request.raw_query, keep_blank_values=True))
    for name, value in sorted(request.query.items()):
        if name.startswith("_"):  # cache busters and the like
            continue
        if name not in known:
            raise Refusal("invalid_filter", f"{quoted(name)} is not a parameter here; there are {', '.join(known)}")
        if times_given[name] > 1:
            raise Refusal("invalid_filter", f"{name} is given more than once")
        if not value and name != "cursor":
            raise Refusal("invalid_filter", f"{name} is empty; give it a value or leave it out")


def parse_values(request: Request, model: type[Q]) -> Q:
    try:
        return model.model_validate(request.query)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        cause = first["ctx"]["error"]  # every value is text, so only the models' own checks can fail
        code = cause.code if isinstance(cause, InvalidParameter) else "invalid_filter"
        raise Refusal(code, f"{first['loc'][0]} {cause}") from None
