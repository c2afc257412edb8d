"""Which groups `--widespread` takes. The console's triage/change.js chooses the same ones."""

from collections.abc import Mapping
from typing import Any

from tamperline_client import models

_ACCESS = ("mode", "owner", "group", "capabilities")


def why_left(group: models.ViolationGroup) -> str | None:
    """None for a group that is taken. A minority never is, nor what an intruder may do to a whole fleet."""
    if group["outlier"]:
        return "outliers"
    if group.get("gains_privilege"):
        return "new privileges"
    if not group.get("widespread"):
        return "now on too few of the Domain's hosts"
    return None if _looks_like_an_upgrade(group) else "more than new content"


def _looks_like_an_upgrade(group: Mapping[str, Any]) -> bool:
    """A new file, new content, or a link's new target. A value whose earlier one is not known counts as changed."""
    if group.get("change") != "modified":
        return group.get("change") == "added"
    before, after = group.get("expected_attributes", {}), group.get("observed_attributes", {})
    # An entry without a digest names its type even if that is as it was.
    type_tells = "type" in before or (after.get("type", "file") != "file" and "link_target" not in after)
    names = (*_ACCESS, "type") if type_tells else _ACCESS
    return all(after[name] == before.get(name) for name in names if name in after)
