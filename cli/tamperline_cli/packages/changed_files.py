"""How the files behind an upgrade, or behind a package's finding, are shown."""

from collections.abc import Mapping
from typing import Any

from tamperline_cli.packages.summary import warn_if_cut
from tamperline_cli.violations.group_table import SHOWN_DIGITS
from tamperline_client import models
from tamperline_terminal.output import Columns, show_rows

_COLUMNS: Columns[Any] = {
    "artifact": lambda file: file["path"],
    "state": lambda file: file["state"],
    "change": lambda file: file.get("change"),
}


def show(found: models.ChangedFiles, *, as_json: bool) -> None:
    show_rows(
        found["items"],
        {
            **_COLUMNS,
            "observed": observed,
            "mode": lambda file: file.get("attributes", {}).get("mode"),
            "package": lambda file: file.get("package"),
            "note": _note,
        },
        terminal={**_COLUMNS, "observed": lambda file: observed(file, digits=SHOWN_DIGITS), "note": _note},
        as_json=as_json,
        none="No watched file changed.",
    )
    warn_if_cut(found, of=found["file_count"])


def observed(file: Mapping[str, Any], *, digits: int | None = None) -> str:
    """A file's digest, a link's target, or what else is there."""
    attributes = file.get("attributes", {})
    if "link_target" in attributes:
        return f"→ {attributes['link_target']}"
    return str(file.get("digest", "")[:digits] or attributes.get("type", ""))


def _note(file: models.ChangedFile) -> str:
    attributes = file.get("attributes", {})
    is_privileged = attributes.get("type") == "file" and attributes.get("mode", "0")[0] in "234567"
    parts = (
        file.get("verdict") not in (None, "differs") and file["verdict"],
        is_privileged and f"mode {attributes['mode']}",
        attributes.get("capabilities"),
        f"part of {file['sensitive_part']}" if "sensitive_part" in file else file["program"] and "program",
    )
    return ", ".join(each for each in parts if each)
