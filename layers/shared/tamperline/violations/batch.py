"""One accepted report: its evidence (docs/reference/chain-format.md), and its alert."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.fleet import canary
from tamperline.fleet.placement import Placement
from tamperline.times import format_time
from tamperline.violations.details import Details
from tamperline.violations.report import Violation

FORMATS = ("tamperline.batch.v1", "tamperline.batch.v2", "tamperline.batch.v3")
REPORT_RELATION = "node_integrity_violations.record"  # of its audit entry
RECOMMENDED_ACTION = "reprovision"
_ADDED_FIELDS = 3  # by each later format, at the end of a row

Rows = Sequence[Sequence[str | None]]


def in_format(rows: Rows) -> tuple[str, Rows]:
    """The first format that can hold these rows, and the rows as it has them. They end with the fields of `Violation`.

    The format follows from the rows and is stored nowhere else. So a value that is put into an old row shows too.
    """
    for format_ in FORMATS[:0:-1]:
        if any(value is not None for row in rows for value in row[-_ADDED_FIELDS:]):
            return format_, rows
        rows = [row[:-_ADDED_FIELDS] for row in rows]
    return FORMATS[0], rows


def evidence_bytes(batch_id: str, node: Placement, reported_at: str, rows: Rows) -> bytes:
    """`rows` come in order of id, each the id followed by the fields of `Violation`."""
    format_, rows = in_format(rows)
    return compact_json(
        {
            "format": format_,
            "batch_id": batch_id,
            "node_id": node.node_id,
            "resource_id": node.resource_id,
            "project_id": node.project_id,
            "domain_id": node.domain_id,
            "reported_at": reported_at,
            "violations": rows,
        }
    )


def is_canary(node: Placement, violations: Sequence[Violation]) -> bool:
    """Whatever else the canary's node reports is an alert like any other."""
    artifact_ids = (violation.artifact_id for violation in violations)
    return canary.is_its_node(node.node_id, node.domain_id) and list(artifact_ids) == [canary.ARTIFACT_ID]


@dataclass(frozen=True, slots=True)
class Batch:
    id: UUID  # also the alert's `event_id`
    node: Placement
    reported_at: datetime
    violations: Sequence[Violation]
    details: Sequence[Details] = ()  # one for each violation, or none at all
    node_name: str | None = None

    def evidence(self, row_ids: Sequence[str]) -> bytes:
        """`row_ids` must rise, so that the rows keep the order of the report."""
        rows = [(id_, *violation) for id_, violation in zip(row_ids, self.violations, strict=True)]
        return evidence_bytes(str(self.id), self.node, format_time(self.reported_at), rows)

    def alert(self, correlation_id: str) -> dict[str, object]:
        return {
            "event_id": str(self.id),
            "occurred_at": format_time(self.reported_at),
            **self.node._asdict(),
            "violation_count": len(self.violations),
            "kinds": sorted({violation.kind for violation in self.violations}),
            "recommended_action": RECOMMENDED_ACTION,
            "correlation_id": correlation_id,
            **({"canary": True} if is_canary(self.node, self.violations) else {}),
        }
