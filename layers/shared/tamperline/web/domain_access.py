"""The gate of a route below /v1/domains/{domainId}."""

from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

from tamperline.access.model import PLATFORM, domain
from tamperline.fleet import domains
from tamperline.web.operator import Attempt, Call
from tamperline.web.permissions import denial


@contextmanager
def in_domain(call: Call, relation: str) -> Iterator[tuple[UUID, Attempt]]:
    """Holds the caller to the route's rule, and records refusals. A Domain that does not exist is a denial."""
    with call.recording_refusals(relation, PLATFORM) as attempt:
        attempt.domain_id = domain_id = call.request.path_id("domainId", code="invalid_domain_id")
        attempt.object = domain(domain_id)
        call.require(domain_id)
        if not domains.find(call.db, domain_id):  # a shared SpiceDB may know Domains that we do not
            raise denial(call.rule.roles(domain=domain(domain_id)))
        yield domain_id, attempt
