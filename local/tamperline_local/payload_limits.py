"""Lambda's limits on the size of events and answers. The worker pools and the tests' in-process calls share them."""

import json
from collections.abc import Callable
from typing import Any

MAX_EVENT_BYTES = 6 << 20
MAX_ASYNCHRONOUS_EVENT_BYTES = 1 << 20
MAX_ANSWER_BYTES = (6 << 20) + 100


class EventTooLarge(Exception):
    """Lambda refuses the invocation, so the handler never runs."""


class AnswerRefused(Exception):
    """The handler ran to its end, and what it committed stays. Only its answer is lost."""


def invoke_within_limits(run: Callable[[Any], Any], event: object, *, asynchronous: bool = False) -> Any:
    check_event(event, asynchronous=asynchronous)
    answer = run(event)
    _check_answer(answer)
    return answer


def check_event(event: object, *, asynchronous: bool) -> None:
    compact = json.dumps(event, ensure_ascii=False, separators=(",", ":"))
    size = len(compact.encode(errors="backslashreplace"))
    kind, limit = ("Event", MAX_ASYNCHRONOUS_EVENT_BYTES) if asynchronous else ("RequestResponse", MAX_EVENT_BYTES)
    if size > limit:
        raise EventTooLarge(f"{size} byte payload is too large for the {kind} invocation type (limit {limit} bytes)")


def _check_answer(answer: object) -> None:
    """Lambda's runtime for Python 3.12 and later writes UTF-8, with a space after each comma and colon.

    A body is a string inside that JSON, so each of its quotes and backslashes counts twice.
    """
    try:
        size = len(json.dumps(answer, ensure_ascii=False).encode())
    except UnicodeEncodeError:
        raise AnswerRefused("the answer holds a lone surrogate, which Lambda's runtime cannot write") from None
    if size > MAX_ANSWER_BYTES:
        raise AnswerRefused(f"the answer has {size} bytes; Lambda takes at most {MAX_ANSWER_BYTES}")
