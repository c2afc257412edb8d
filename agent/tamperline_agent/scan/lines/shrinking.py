"""Which lines go first, when not all can be sent."""

import re

from tamperline.violations.details import Lines

# In sudoers, #include and #1000 are no comments.
_COMMENT = re.compile(r"\s*+(?:\Z|#(?!include|!|[0-9])|;|//)")


def rank(change: str, text: str) -> tuple[bool, bool]:
    """The highest goes first: comments and empty lines, and then what was removed."""
    return bool(_COMMENT.match(text)), change == "removed"


def at_most(lines: Lines, count: int) -> Lines:
    changed = lines["changed"]
    if count >= len(changed):
        return lines
    kept = sorted(range(len(changed)), key=lambda index: rank(changed[index]["change"], changed[index]["text"]))[:count]
    omitted = lines.get("omitted", 0) + len(changed) - len(kept)
    return {**lines, "changed": [changed[index] for index in sorted(kept)], "omitted": omitted}
