"""/v1/fleet/domains"""

from collections.abc import Iterator, Sequence
from functools import partial

from tamperline.access import policy
from tamperline.access.model import PLATFORM, Grant, domain
from tamperline.api.domains import Domain, DomainList, DomainRequest
from tamperline.api.operations import Operation, Success
from tamperline.api.queries import PageQuery
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.fleet import domains
from tamperline.web import body
from tamperline.web.operator import Call, requires
from tamperline.web.paging import Pager, list_entry
from tamperline.web.response import Response, as_json_values

from .grant_routes import put_into_effect
from .repeats import once
from .services import Services

LIST = "domain.list"


@Operation(
    "fleet",
    "PutDomain",
    "Create or rename a Domain",
    body=DomainRequest,
    answers={201: Success(Domain, "Created; the caller owns it."), 200: Success(Domain, "It existed.")},
    never=[404],
)
@requires(policy.MANAGE_FLEET)
def put_domain(call: Call, _: Services) -> Response:
    domain_id = call.request.path_id("id", code="invalid_domain_id")
    slug = body.read(call.request, DomainRequest).slug
    exists = domains.find(call.db, domain_id) is not None

    def act(db: Connection) -> idempotency.Answer:
        stored, created = domains.put(db, domain_id, slug, actor=call.actor)
        return {"status": 201 if created else 200, "body": as_json_values(Domain(**stored._asdict()))}

    def authorize() -> None:
        # One wording either way, so that a denial does not tell whether the Domain exists.
        needs = "the role admin on the platform; or, if the Domain exists, owner or admin on it"
        call.require(domain_id if exists else None, needs=needs)

    with call.recording_refusals(domains.UPDATE if exists else domains.CREATE, domain(domain_id), domain_id):
        answer = once(call, authorize, act)
    put_into_effect(call, Grant(domain(domain_id), "owner", call.principal.subject))
    return Response(answer["status"], Domain(**answer["body"]))


@Operation(
    "fleet",
    "ListDomains",
    "List the Domains on which the caller has a role",
    query=PageQuery,
    answers={200: Success(DomainList, "A page.")},
)
@requires(policy.SEE_DOMAINS)
def list_domains(call: Call, _: Services) -> Response:
    with call.recording_refusals(LIST, PLATFORM):
        pager = Pager(call, "domains", PageQuery)
    on_platform = call.permissions.on_platform()
    visible = call.permissions.domains(call.rule, domains.all_ids(call.db)).certain()

    def show(page: Sequence[domains.Domain]) -> Iterator[Domain]:
        among = [row.id for row in page]
        held = {name: call.permissions.domains(rule, among).certain() for name, rule in policy.SHOWN_ON_DOMAIN.items()}
        for row in page:
            yield Domain(**row._asdict(), permissions=sorted(name for name in held if row.id in held[name]))

    fetch = partial(domains.page, call.db, visible, pager.after)
    items = pager.read_together(fetch, position=lambda row: row.id, show=show)
    call.append_best_effort(list_entry(LIST, {"count": len(items)}))
    return Response(200, DomainList(items=items, next_cursor=pager.next_cursor, platform_permissions=on_platform))
