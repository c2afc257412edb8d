"""Where a node stands."""

from typing import NamedTuple


class Placement(NamedTuple):
    """The four ids that a report and its alert carry, as lower-case UUID text."""

    node_id: str
    resource_id: str
    project_id: str
    domain_id: str
