"""Taking over a baseline of release 0.1.0. It is JSON, and has digests but no attributes and no folders."""

from pathlib import PurePosixPath
from typing import Any, cast

from tamperline.violations.file_changes import Attributes
from tamperline.watching.watch import BINARY, HOOK, HOST_KEY, Watch, raw
from tamperline_agent.scan.baseline import Baseline, Report
from tamperline_agent.scan.entry import SOME_FOLDER, Entry, encode
from tamperline_agent.scan.names import absolute_name, from_unknown_locale, is_within, path_of
from tamperline_agent.scan.plan import ScannedWatch, WatchSettings
from tamperline_client.models import ReportedViolation

FORMAT = "tamperline.baseline.v1"


def take_over(stored: dict[str, Any], baseline: Baseline) -> None:
    """Raises one of Python's own errors if it is not sound."""
    watched, pending = stored["watched"], stored["pending"]
    if stored["format"] != FORMAT or not watched.keys() <= {BINARY, HOOK, HOST_KEY}:
        raise ValueError("another format")

    reports = []
    if pending:  # it is sent again just as it was, under the names that it had
        reports.append(Report(_text(pending["key"]), [_violation(*change) for change in pending["changes"]]))
        for kind, file, observed, _ in pending["changes"]:
            for root, files in watched[kind].items():
                if PurePosixPath(file).is_relative_to(root):
                    files[file] = observed

    def renamed(name: str) -> str:
        return absolute_name(path_of(name if stored.get("names") else from_unknown_locale(name)))

    watches, records = [], {}
    for kind, roots in watched.items():
        for root, files in roots.items():
            watches.append(Watch(kind, renamed(root)))
            top = raw(watches[-1].path)
            for file, value in files.items():
                path = raw(renamed(file))
                records[kind, path] = encode(Entry(Attributes("file", digest=_text(value))))
                while path != top and is_within(path := path.rpartition(b"/")[0], top):
                    records.setdefault((kind, path), encode(SOME_FOLDER))
    baseline.adopt([(*key, record) for key, record in records.items()], reports, {})
    baseline.remember(WatchSettings(watches, known=[ScannedWatch(each, files_only=True) for each in watches]))


def _violation(kind: str, file: str, observed: str, expected: str | None) -> ReportedViolation:
    value = "fingerprint" if kind == HOST_KEY else "checksum"
    entry = {"kind": kind, "detected_by": "startup_scan", "artifact_id": file, f"observed_{value}": observed}
    return cast("ReportedViolation", entry | ({f"expected_{value}": expected} if expected else {}))


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(value)
    return value
