"""How a violation's details are shown: who made the change, its lines, and what else that login changed."""

import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tamperline import change_words
from tamperline_cli import lookup
from tamperline_cli.violations import urgency
from tamperline_client import models
from tamperline_terminal.output import Columns, counted, escaped, say, short_time, show_rows

MEMBERS = ("who", "who_state", "lines", "lines_state", "story")
_MOST_GROUPS = 5  # whose lines stand below the table
_SIGNS = {"added": "+", "removed": "-"}
_NOT_SHOWN = {
    "erased": "erased",
    "altered": "NOT SHOWN, because the stored copy was altered; run `tamperline audit verify --evidence`",
}
# What `escaped` lets pass although nobody sees it: other spaces, one at the end, fillers and variation selectors.
_BLANK = re.compile(
    r"[^\S ]| $|[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0\U000e0000-\U000e0fff]"
)


def who_facts(found: models.IntegrityViolationDetail) -> dict[str, str]:
    if "who_state" in found:
        return {"who": _NOT_SHOWN[found["who_state"]]}
    if not (who := found.get("who")):
        return {}
    login = _account(who, "login")
    facts = {
        "login": f"{login}, session {who['session']}" if login and "session" in who else login or "not known",
        "ran_as": _account(who, "user"),
        "program": _spelled(who.get("program", "")),
        "parents": ", ".join(map(_spelled, who.get("parents", ()))),
        "changed_at": short_time(who.get("changed_at")),
    }
    return {name: value for name, value in facts.items() if value}


def show_of_violation(found: models.IntegrityViolationDetail) -> None:
    if text := list(_lines(found)):
        say("\n".join(["", *text]))
    if "story" in found:
        _show_story(found["story"])


def show_of_groups(groups: Sequence[Mapping[str, Any]]) -> None:
    """Below a terminal's table, in its order."""
    edits = [each for each in groups if "lines_violation_id" in each]
    for group in edits[:_MOST_GROUPS]:
        host = group["lines_node"].get("name") or lookup.handle(group["lines_node"]["id"])
        command = f"tamperline violations show {lookup.handle(group['lines_violation_id'])}"
        title = escaped(f"Group {group['handle']}, as on {host}; for all of it, run `{command}`")
        say("\n".join(["", title, *_lines(group, in_brief=True)]))
    if others := len(edits[_MOST_GROUPS:]):
        say(f"\nFor the lines of {counted(others, 'more group', 'more groups')}, pass --group or --path.")


def _lines(item: Mapping[str, Any], *, in_brief: bool = False) -> Iterator[str]:
    """`in_brief` only counts the lines that an outlier shares with the usual edit."""
    if "lines_state" in item:
        yield f"Changed lines: {_NOT_SHOWN[item['lines_state']]}"
    if not (lines := item.get("lines")):
        return
    further = [line for line in lines["changed"] if line.get("further")]
    others = [] if further and in_brief else [line for line in lines["changed"] if not line.get("further")]
    usual = f"the usual edit, which {lines.get('usual_node_count')} hosts made"
    parts = {
        f"FURTHER: not in {usual}:": further,
        f"LACKING: only in {usual}:": lines.get("lacking", []),
        "Other changed lines:" if further else "Changed lines:": others,
    }
    for title, part in parts.items():
        if part:
            yield title
            yield from _numbered(part)
    if more := len(lines["changed"]) + lines.get("more", 0) - len(further) - len(others):
        yield f"  and {counted(more, 'more line', 'more lines')}"
    if omitted := lines.get("omitted"):
        yield f"OMITTED: the host left out {counted(omitted, 'changed line', 'changed lines')}. Read the file there."


def _numbered(lines: Sequence[models.ChangedLine]) -> Iterator[str]:
    """The host's text stays right of the bar even where it folds, so it cannot pass for a line of ours."""
    from rich.cells import chop_cells  # loads slowly

    margins = [
        f"  {_SIGNS[each['change']]} {each['number']:>3}{' masked' * bool(each.get('masked'))}" for each in lines
    ]
    width = max(map(len, margins))
    room = max(shutil.get_terminal_size().columns - width - len(" | "), 10)
    for margin, line in zip(margins, lines, strict=True):
        text = _spelled(line["text"])
        for number, part in enumerate(chop_cells(text, room) if text and sys.stdout.isatty() else [text]):
            yield f"{'' if number else margin:<{width}} | {part}"


def _show_story(story: models.Story) -> None:
    items = story["items"]
    login = next((_account(item["who"], "login") for item in items if item["who"]), "one login")
    say(f"\nWhat {login} changed on this host around then, in order:")
    columns: Columns[Any] = {
        "handle": lambda item: lookup.handle(item["id"]),
        "time": lambda item: short_time(_time(item)),
        "status": lambda item: item["status"],
        "artifact": lambda item: item["artifact_id"],
        "change": change_words.describe,
        "who": lambda item: _doer(item["who"]),
        "note": urgency.marks,
    }
    piped: Columns[Any] = {**columns, "handle": lambda item: item["id"]}
    narrow: Columns[Any] = {**urgency.without_reasons(columns), "time": lambda item: _time(item)[11:19]}
    show_rows(items, piped, terminal=columns, narrow=narrow, as_json=False, none="")
    if not story["complete"]:
        say("That is only a part. For more, show its first or its last violation.")
    # By their handles, a decision covers nothing that the login has changed since this was read.
    if len(left := [lookup.handle(item["id"]) for item in items if item["status"] == "open"]) > 1:
        say(f"To acknowledge the open ones: tamperline violations ack {' '.join(left)} --reason TEXT")


def _time(item: models.StoryItem) -> str:
    return item["who"].get("changed_at") or item["detected_at"]


def _doer(who: Mapping[str, Any]) -> str:
    program, user = who.get("program", "some program"), who.get("user", who.get("user_id"))
    return _spelled(program if user is None else f"{program} as {user}")


def _account(who: Mapping[str, Any], role: str) -> str:
    """Such as `deploy (uid 1001)`. The name is only what the host's /etc/passwd said."""
    name, uid = _spelled(who.get(role, "")), f"uid {who[f'{role}_id']}" if f"{role}_id" in who else ""
    return f"{name} ({uid})" if name and uid else name or uid


def _spelled(text: str) -> str:
    """So that two texts which differ only invisibly look different."""
    return _BLANK.sub(lambda found: r"\x20" if found[0] == " " else ascii(found[0])[1:-1], escaped(text))
