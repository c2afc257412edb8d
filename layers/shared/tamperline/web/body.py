"""The one place where request bodies are read."""

import json
import math
import re
from collections import Counter
from typing import Any, NoReturn, TypeVar

from pydantic import ValidationError

from tamperline.api.bodies import Body
from tamperline.errors import Refusal
from tamperline.telemetry import logger
from tamperline.text import quoted
from tamperline.web.request import Request

MAX_DEPTH = 32
# More than fit into any body that may hold free-form objects. Each unknown field costs a kilobyte to refuse.
MAX_MEMBERS = 16384
_TOO_DEEP = f"the body nests deeper than {MAX_DEPTH} levels"
# API Gateway decodes a body that is labelled as JSON or text, and puts U+FFFD in place of bytes that are not UTF-8.
_REPLACEMENT = "\ufffd".encode()
_OTHER_CHARSET = re.compile(r';\s*charset="?(?!utf-?8)\w', re.IGNORECASE)
_SEND_UTF8 = (
    "if it is in a legacy code page, send it as UTF-8, or write other characters than ASCII as \\u escapes; "
    "if it is UTF-16 or UTF-32, send it with Content-Type: application/octet-stream; "
    "if it is compressed with gzip, send plain JSON"
)
_CAUSES = {
    "missing": "is missing",
    "extra_forbidden": "is not a known field",
    "string_type": "must be a string",
    "int_type": "must be an integer",
    "bool_type": "must be true or false",
    "list_type": "must be an array",
    "dict_type": "must be an object",
    "model_type": "must be an object",
}
B = TypeVar("B", bound=Body)


class _Unreadable(Exception):
    pass


def read(
    request: Request,
    model: type[B],
    *,
    max_bytes: int = 8192,
    too_large: str = "request_body_too_large",
    malformed: str = "invalid_body",
) -> B:
    """Cap, decode and type-check a JSON body, whatever its Content-Type."""
    size = _size_as_sent(request)
    if size > max_bytes:
        raise Refusal(too_large, f"the body has {size} bytes; the most is {max_bytes}")
    try:
        text = _decode(request)
        if model.may_be_absent and not text.strip():
            return model.model_validate({})
        return model.model_validate(_parse(text))
    except _Unreadable as error:
        raise Refusal(malformed, str(error)) from None
    except ValidationError as error:
        raise Refusal(malformed, _explain(error)) from None


def _size_as_sent(request: Request) -> int:
    """U+FFFD takes three bytes, so a body grows when the gateway replaces some. Content-Length stays as it was."""
    declared = _declared_length(request)
    if declared is not None and declared < len(request.body) and _REPLACEMENT in request.body:
        return declared
    return len(request.body)


def _declared_length(request: Request) -> int | None:
    length = request.headers.get("content-length", "")
    return int(length) if re.fullmatch("[0-9]{1,18}", length) else None


def _decode(request: Request) -> str:
    """Windows file names may hold lone surrogates, which PowerShell writes as such in UTF-16."""
    coding = request.headers.get("content-encoding", "").lower()
    if coding not in ("", "identity", "utf-8", "utf8"):  # some clients put their charset here
        raise _Unreadable(f"Content-Encoding {quoted(coding)} is not supported; send plain JSON")
    encoding = json.detect_encoding(request.body)
    if _REPLACEMENT in request.body:
        _check_replacements(request, encoding)
    try:
        return request.body.decode(encoding, "strict" if encoding.startswith("utf-8") else "surrogatepass")
    except UnicodeDecodeError as error:
        raise _Unreadable(
            f"the body is not valid {error.encoding.upper()} at byte {error.start}; {_SEND_UTF8}"
        ) from None


def _check_replacements(request: Request, encoding: str) -> None:
    """A file's name may well hold U+FFFD, so a body is refused only on evidence that the gateway put it there."""
    if _declared_length(request) is not None:
        replaced = _size_as_sent(request) < len(request.body)
    else:
        label = request.headers.get("content-type", "")
        replaced = not encoding.startswith("utf-8") or bool(_OTHER_CHARSET.search(label))
        if not replaced:
            logger.warning("the body holds U+FFFD and has no Content-Length, so it may have lost bytes on the way")
    if replaced:
        first = request.body.index(_REPLACEMENT)
        raise _Unreadable(f"the body is not valid UTF-8 at byte {first} or later; {_SEND_UTF8}")


def _parse(text: str) -> Any:
    if not text.strip():
        raise _Unreadable("the body is empty; send a JSON object")
    try:
        document = _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise _Unreadable(f"the body is not JSON: {error.msg}: line {error.lineno}, column {error.colno}") from None
    except RecursionError:
        raise _Unreadable(_TOO_DEEP) from None
    except ValueError:
        raise _Unreadable("the body holds a number with too many digits") from None
    if text.count("{") + text.count("[") > MAX_DEPTH:
        _check_depth(document)
    return document


def _check_depth(document: Any) -> None:
    level = [document] if type(document) in (dict, list) else []
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
        if not level:
            return
    raise _Unreadable(_TOO_DEEP)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        ((repeated, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise _Unreadable(f"the body repeats the key {quoted(repeated)}")
    if len(members) > MAX_MEMBERS:
        raise _Unreadable(f"the body holds an object with more than {MAX_MEMBERS} members")
    return members


def _not_a_number(literal: str) -> NoReturn:
    raise _Unreadable(f"the body holds {literal[:20]}, which is no finite JSON number")


def _finite(literal: str) -> float:
    number = float(literal)
    return number if math.isfinite(number) else _not_a_number(literal)


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_constant=_not_a_number, parse_float=_finite)


def _explain(error: ValidationError) -> str:
    first = error.errors(include_url=False, include_input=False)[0]
    place = "".join(_step(step) for step in first["loc"]).removeprefix(".") or "the body"
    if first["type"] == "value_error":
        return f"{place} {first['ctx']['error']}"
    if first["type"] in _CAUSES:
        return f"{place} {_CAUSES[first['type']]}"
    return f"{place}: {first['msg']}"


def _step(step: int | str) -> str:
    if isinstance(step, int):
        return f"[{step}]"
    return f".{step}" if step.isascii() and step.isidentifier() and len(step) <= 60 else f"[{quoted(step)}]"
