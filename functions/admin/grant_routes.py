"""/v1/fleet/grants"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from tamperline.access import grants, policy, sync
from tamperline.access.identity import is_email
from tamperline.access.model import (
    NOBODY,
    TEAM_ROLES,
    Grant,
    domain,
    domain_id_of,
    parse_object,
    parse_subject,
)
from tamperline.api import people as models
from tamperline.api.operations import CHANGED, Operation, Success
from tamperline.chain import people
from tamperline.errors import Outage, Refusal
from tamperline.fleet import domains
from tamperline.ids import parse_uuid
from tamperline.telemetry import log_failure
from tamperline.web import body
from tamperline.web.api import RETRY_AFTER
from tamperline.web.operator import Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response

from .repeats import no_content, once
from .services import Services


@Operation(
    "fleet",
    "GiveGrant",
    "Give a grant",
    body=models.GrantRequest,
    answers={204: Success(None, "In effect.", CHANGED)},
    errors=[404],
)
@requires(policy.MANAGE_FLEET)
def give_grant(call: Call, _: Services) -> Response:
    return _change(call, grants.GRANT, grants.give)


@Operation(
    "fleet",
    "RevokeGrant",
    "Take a grant",
    body=models.GrantRequest,
    answers={204: Success(None, "No longer in effect.", CHANGED)},
    errors=[404],
)
@requires(policy.MANAGE_FLEET)
def revoke_grant(call: Call, _: Services) -> Response:
    revoke = partial(grants.revoke_unless_last, by_platform_admin=call.permissions.meet(policy.MANAGE_PLATFORM))
    return _change(call, grants.REVOKE, revoke)


@Operation(
    "fleet",
    "ListGrants",
    "List the grants that the caller can manage",
    query=models.GrantQuery,
    answers={200: Success(models.GrantList, "A page.")},
)
@requires(policy.MANAGE_FLEET)
def list_grants(call: Call, _: Services) -> Response:
    pager = Pager(call, "grants", models.GrantQuery)
    objects: list[str] | None
    if pager.query.object:
        object_ = parse_object(pager.query.object, code="invalid_filter")
        with call.recording_refusals("access.list", object_, domain_id_of(object_)):
            call.require(domain_id_of(object_))
        objects = [object_]
    elif call.permissions.meet(call.rule):
        objects = None
    else:
        objects = [domain(each) for each in call.permissions.domains(call.rule, domains.all_ids(call.db)).certain()]
    subject = pager.query.subject and parse_subject(pager.query.subject, code="invalid_filter")
    items = pager.read_together(
        partial(grants.page, call.db, call.actor.pepper, objects, subject, pager.after),
        position=lambda row: row.grant,
        show=partial(_show, call),
    )
    return Response(200, models.GrantList(items=items, next_cursor=pager.next_cursor))


def put_into_effect(call: Call, grant: Grant) -> None:
    try:
        sync.push(call.db, call.services.authorizer, call.actor.pepper, grant)
    except Outage as outage:
        log_failure("a grant is recorded but not in effect", outage)
        detail = "the change is recorded, but SpiceDB has not confirmed it; try again, or it is retried each minute"
        raise Refusal("internal", detail, headers=RETRY_AFTER) from outage


def _show(call: Call, rows: Sequence[grants.Listed]) -> Iterator[models.Grant]:
    """A forged row may hold any text where an id belongs."""
    holders = [parse_uuid(row.grant.subject.removeprefix("user:")) for row in rows]
    domain_ids = [parse_uuid(row.grant.object.removeprefix("domain:")) for row in rows]
    profiles, slugs = call.profiles(holders), domains.slugs(call.db, domain_ids)
    for row, holder, domain_id in zip(rows, holders, domain_ids, strict=True):
        yield models.Grant(
            **row.grant._asdict(),
            pending=row.is_pending or None,
            forged=row.is_forged or None,
            domain_slug=slugs.get(domain_id),
            **profiles[holder],
        )


def _change(call: Call, relation: str, change: Callable[..., bool]) -> Response:
    sent = body.read(call.request, models.GrantRequest)
    subject, unresolved = _resolve_email(call, sent.subject)
    grant = Grant.parse(sent.object, sent.relation, subject)
    domain_id = domain_id_of(grant.object)

    def authorize() -> None:
        call.require(domain_id)
        if unresolved:  # only now, so that a stranger does not learn who has signed in
            raise unresolved
        if domain_id:
            domains.require(call.db, domain_id)
        if grant.relation in TEAM_ROLES and not call.services.authorizer.has_team_roles():
            detail = f"SpiceDB's definition of a Domain lacks the role {grant.relation}; its owner must add it"
            raise Refusal("role_unavailable", detail)

    with call.recording_refusals(relation, grant.object, domain_id):
        answer = once(call, authorize, lambda db: {"changed": change(db, grant, actor=call.actor)})
    put_into_effect(call, grant)
    return no_content(answer)


def _resolve_email(call: Call, subject: str) -> tuple[str, Refusal | None]:
    """`user:<e-mail>` as `user:<id>`; or a stand-in, and why there is no id.

    A refusal does not repeat the address: it may be stored for repeats, where erasure does not reach.
    """
    kind, _, email = subject.partition(":")
    if kind != "user" or not is_email(email):
        return subject, None
    claimants = people.with_email(call.db, call.actor.pepper, email)
    vouched = [identity_id for identity_id, profile in claimants.items() if profile.email_verified]
    if len(vouched) == 1:
        return f"user:{vouched[0]}", None
    if vouched:
        return NOBODY, Refusal("email_ambiguous", "several people have signed in with this address; use an identity id")
    cause = "the issuer does not vouch for this address" if claimants else "nobody has signed in with this address yet"
    return NOBODY, Refusal("person_not_found", f"{cause}; use the identity id that whoami shows the person")
