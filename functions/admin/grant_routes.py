"""/v1/fleet/grants"""

from collections.abc import Iterator
from contextlib import contextmanager

from tamperline.access import grants
from tamperline.access.model import Grant, domain_id_of, parse_object
from tamperline.fleet import domains
from tamperline.web import body
from tamperline.web.operator import Call, authenticated
from tamperline.web.paging import Pager
from tamperline.web.response import Response

from .gates import manageable, managers_of
from .services import Services


class GrantRequest(body.Body):
    object: str
    relation: str
    subject: str


@authenticated
def give_grant(call: Call, _: Services) -> Response:
    with _managed_grant(call, grants.GRANT) as grant:
        grants.give(call.db, grant, actor=call.actor)
    return Response(204)


@authenticated
def revoke_grant(call: Call, _: Services) -> Response:
    with _managed_grant(call, grants.REVOKE) as grant:
        grants.take(call.db, grant, actor=call.actor)
    return Response(204)


@authenticated
def list_grants(call: Call, _: Services) -> Response:
    asked = call.request.query.get("object")
    object_ = None if asked is None else parse_object(asked, code="invalid_filter")
    pager = Pager[Grant](call, "grants")
    if object_:
        with call.attempting("access.list", object_, domain_id_of(object_)):
            call.require(*managers_of(object_))
    found = pager.fetch(lambda limit: grants.page(call.db, object_, pager.after, limit), lambda grant: grant)
    return pager.respond([grant._asdict() for grant in manageable(call, found, lambda grant: grant.object)])


@contextmanager
def _managed_grant(call: Call, relation: str) -> Iterator[Grant]:
    sent = body.read(call.request, GrantRequest)
    grant = Grant.parse(sent.object, sent.relation, sent.subject)
    domain_id = domain_id_of(grant.object)
    with call.attempting(relation, grant.object, domain_id):
        call.require(*managers_of(grant.object))
        if domain_id:
            domains.require(call.db, domain_id)
        yield grant
