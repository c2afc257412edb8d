"""From a list's query to the violations that it asks for."""

from tamperline.api.violations import ViolationQuery
from tamperline.violations import digests
from tamperline.violations.filters import Filter
from tamperline.violations.lifecycle import SHORT_KINDS
from tamperline.web.operator import Call
from tamperline.web.permissions import Allowed
from tamperline.web.violation_access import ViolationAccess

_STORED_KINDS = {short: stored for stored, short in SHORT_KINDS.items()}


def resolve(call: Call, access: ViolationAccess, query: ViolationQuery) -> tuple[Allowed, Filter]:
    """The Domains to look in, and the filter. A parameter that is not named here fills the field of its name."""
    filters = Filter(
        **query.model_dump(exclude={"kind", "since", "until", "digest_prefix", "repeats", "order"}),
        kind=query.kind and _STORED_KINDS[query.kind],
        earliest=query.since,
        latest=query.until,
    )
    visible = access.listed(filters)
    if query.digest_prefix:  # which digests begin so depends on the Domains
        filters = digests.narrow(call.db, visible.domain_ids, filters, query.digest_prefix)
    return visible, filters
