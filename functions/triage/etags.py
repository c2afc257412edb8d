"""A violation's revision as an ETag."""

import re

from tamperline.violations.lifecycle import StoredViolation
from tamperline.web.request import Request

_TAG = re.compile(r'(?:W/)?"?r([0-9]{1,9})"?')  # weak too: a compressing proxy weakens the tags that it passes on


def etag(violation: StoredViolation) -> str:
    return f'"r{violation.revision}"'


def if_match(request: Request) -> set[int] | None:
    """The revisions that the caller would accept, or None for any. A tag that is not ours matches nothing."""
    header = request.headers.get("if-match", "*").strip()
    if header == "*":
        return None
    return {int(match[1]) for tag in header.split(",") if (match := _TAG.fullmatch(tag.strip()))}
