"""/v1/whoami, and /v1/fleet/people"""

from uuid import UUID

from tamperline.access import policy
from tamperline.access.model import PLATFORM, domain_id_of
from tamperline.access.table import roles_held
from tamperline.api.operations import Operation, Success
from tamperline.api.people import Identity, NamedChain, Person, PersonList, PersonQuery, Role
from tamperline.chain import people
from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.fleet import domains
from tamperline.web import query
from tamperline.web.operator import Call, requires
from tamperline.web.permissions import denial
from tamperline.web.response import Response

from .services import Services

MAX_ROLES = 1000
MAX_CHAINS = 10_000


@Operation(
    "meta", "WhoAmI", "Tell who the caller is, and their roles", answers={200: Success(Identity, "The identity.")}
)
@requires(policy.SIGNED_IN)
def whoami(call: Call, _: Services) -> Response:
    """The roles come from our own record of grants, so that this answers while SpiceDB is down."""
    principal = call.principal
    held = sorted(roles_held(call.db, call.actor.pepper, principal.subject))
    slugs = domains.slugs(call.db, (domain_id_of(object_) for object_, _ in held[:MAX_ROLES]))
    roles = [
        Role(object=object_, relation=relation, domain_slug=slugs.get(domain_id_of(object_)))
        for object_, relation in held[:MAX_ROLES]
    ]
    answer = Identity(
        identity_id=principal.identity_id,
        **principal.profile._asdict(),
        expires_at=principal.expires_at,
        roles=roles,
        roles_complete=False if len(held) > MAX_ROLES else None,
    )
    return Response(200, answer)


@Operation(
    "fleet",
    "FindPeople",
    "Find who has signed in with an e-mail address",
    query=PersonQuery,
    answers={200: Success(PersonList, "At most 50, the verified ones first.")},
)
@requires(policy.LOOK_UP_PEOPLE)
def find_people(call: Call, _: Services) -> Response:
    _chains_in_charge(call)
    found = people.with_email(call.db, call.actor.pepper, query.read(call.request, PersonQuery).email)
    items = [Person(identity_id=id_, **profile._asdict()) for id_, profile in found.items()]
    return Response(200, PersonList(items=items))


@Operation(
    "fleet",
    "GetPerson",
    "Tell a person's name, and which chains hold their side data",
    answers={200: Success(Person, "Also for an id of which nothing is known.")},
    never=[404],
)
@requires(policy.LOOK_UP_PEOPLE)
def get_person(call: Call, _: Services) -> Response:
    in_charge = _chains_in_charge(call)
    identity_id = call.request.path_id("id", code="invalid_identity_id")
    chains = [
        each for each in people.chains_with_side_data(call.db, identity_id) if in_charge is None or each in in_charge
    ]
    slugs = domains.slugs(call.db, chains)
    answer = Person(
        identity_id=identity_id,
        **call.profiles([identity_id])[identity_id],
        chains=[NamedChain(chain_id=each, domain_slug=slugs.get(each)) for each in chains[:MAX_CHAINS]],
        chains_complete=in_charge is None and len(chains) <= MAX_CHAINS,
    )
    return Response(200, answer)


def _chains_in_charge(call: Call) -> set[UUID] | None:
    """The chains that the caller manages or audits; None for a platform admin. Refuses someone who has none."""
    with call.recording_refusals("person.get", PLATFORM):
        if call.permissions.meet(policy.MANAGE_PLATFORM):
            return None
        chains = set(call.permissions.domains(call.rule, domains.all_ids(call.db)).certain())
        chains |= {PLATFORM_CHAIN} if call.permissions.meet(call.rule) else set()
        if not chains:
            raise denial("the role owner, admin or auditor, on a Domain or on the platform")
    return chains
