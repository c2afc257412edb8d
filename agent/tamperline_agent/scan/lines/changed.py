"""From two texts to the lines of a report."""

from collections.abc import Collection

from tamperline.violations.details import MAX_LINES, Line, Lines
from tamperline_agent.scan.lines import diff, masking, shrinking


def between(old: bytes, new: bytes, own_names: Collection[str] = ()) -> Lines:
    """They are compared before they are masked, so a line in which only a secret has changed is there too."""
    if old and not old.endswith(b"\n") and new.endswith(b"\n") and new != old + b"\n":
        old += b"\n"  # many tools add it in passing, which would make this host's edit look like no other's
    sides = {"removed": masking.split(old), "added": masking.split(new)}
    changes = list(diff.changes(sides["removed"], sides["added"]))
    kept = set(sorted(changes, key=lambda each: shrinking.rank(each[0], sides[each[0]][each[1]]))[:MAX_LINES])
    masked = {side: masking.MaskedText(sides[side], own_names) for side in {side for side, _ in kept}}
    lines = Lines(changed=[])
    for side, index in filter(kept.__contains__, changes):
        text, is_masked = masked[side].line(index)
        lines["changed"].append(line := Line(change=side, number=index + 1, text=text))
        if is_masked:
            line["masked"] = True
    if len(changes) > len(kept):
        lines["omitted"] = len(changes) - len(kept)
    return lines
