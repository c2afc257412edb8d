"""How well a fleet is covered."""

from typing import Annotated

from tamperline.api.answers import Answer
from tamperline.api.queries import IdParameter, Query, choice
from tamperline.scans.coverage import KINDS

CoverageKind = Annotated[str, choice(KINDS, title="CoverageKind")]


class CoverageQuery(Query):
    domain_id: IdParameter | None = None


class Coverage(Answer):
    nodes: int
    """Those that are not retired. The next six add up to it, and each is a value of the filter `coverage`."""
    checked: int
    """Scanned in time, under the policy in force."""
    old_policy: int
    """Scanned in time, under an earlier policy."""
    overdue: int
    silent: int
    never_scanned: int
    no_records: int
    """Their agents send heartbeats, but no records of scans."""
    files: int
    """The files and links that the nodes watch now, but for the uncounted nodes. If it is 0, no share is known."""
    signed_files: int
    """Those of them that equal a signed or approved package's."""
    uncounted_nodes: int
    """They have sent no inventory, or it has not been counted yet."""
