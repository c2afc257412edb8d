"""How tables show what the service says of a finding or a group. Nothing is decided here.

A violation whose finding was damaged in the database has none of this, and is still shown.
"""

from collections.abc import Mapping
from typing import Any

from tamperline_client import tabular
from tamperline_terminal.output import Columns

PIPED: Columns[Any] = {"urgent": lambda each: "URGENT" if each.get("urgent") else None, "why": tabular.urgent_reasons}
_FLAGS = ("outlier", "gains_privilege", "recurred", "went_back")  # also the codes of the reasons that they give
_LABELS = {"gains_privilege": "PRIVILEGE", "differs_from_approved": "UNAPPROVED"}


def marks(item: Mapping[str, Any]) -> str:
    """Such as `URGENT: OUTLIER 1 vs 3, WENT BACK`: the strongest reason, and what else is unusual."""
    codes = [reason["code"] for reason in item.get("urgent_reasons", [])[:1]] + [
        flag for flag in _FLAGS if item.get(flag)
    ]
    labels = ", ".join(_label(item, code) for code in dict.fromkeys(codes))
    return f"URGENT: {labels}" if item.get("urgent") else labels


def without_reasons(columns: Columns[Any]) -> Columns[Any]:
    """For a terminal that has no room for the reasons."""
    if "note" not in columns:
        return columns
    return {**columns, "note": lambda each: "URGENT" if each.get("urgent") else marks(each)}


def _label(item: Mapping[str, Any], code: str) -> str:
    if code == "outlier" and "usual_node_count" in item:
        # No sum of the two: a host counts for each value that it has reported lately.
        return f"OUTLIER {item['recent_node_count']} vs {item['usual_node_count']}"
    return _LABELS.get(code, code.replace("_", " ").upper())
