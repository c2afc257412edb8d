"""/v1/domains/{domainId}/policy"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import cast
from uuid import UUID

from tamperline.access import policy
from tamperline.api import policies as api
from tamperline.api.operations import Operation, Success
from tamperline.api.profiles import AuditSubject
from tamperline.api.scans import Watched
from tamperline.policies import changes, covered, node_policy, policy_text
from tamperline.policies.narrowing import Narrowing
from tamperline.policies.store import PolicyStore, Version
from tamperline.violations.paths import is_code, sensitive_part
from tamperline.web import body, query
from tamperline.web.domain_access import in_domain
from tamperline.web.operator import Call, requires
from tamperline.web.paging import Pager, within_size
from tamperline.web.response import Response

from .package_routes import own_node
from .services import Services

MAX_BODY_BYTES = 8 * policy_text.MAX_BYTES  # JSON may spell a byte with six
_MAX_COVERED = 1000
_CHANGED = {200: Success(api.PolicyChange, "It is in force, and a narrowing is being told. Or, with dry_run, neither.")}
_REPEAT = "A repeat of one of the last 200 changes does nothing, and gets the version that it made."


def _store(call: Call, services: Services) -> PolicyStore:
    return PolicyStore(services.settings.destination_bucket, call.actor.pepper)


@Operation(
    "policies",
    "GetPolicy",
    "Show a Domain's policy, or the starting one if none is set",
    query=api.PolicyQuery,
    answers={200: Success(api.DomainPolicy, "The text as it was set.")},
)
@requires(policy.SEE_POLICY)
def get_policy(call: Call, services: Services) -> Response:
    with in_domain(call, "policy.get") as (domain_id, _):
        asked, store = query.read(call.request, api.PolicyQuery), _store(call, services)
        version = store.get(domain_id, asked.version)
        shown = _show(call, store, domain_id, version)
        if asked.node_id:
            node_id = own_node(call, domain_id, asked.node_id)
            watch_list = node_policy.watch_list_of(call.db, store.pepper, version, domain_id, node_id)
            shown.watch_list = cast(Watched, watch_list.to_json())
    return Response(200, shown)


@Operation(
    "policies",
    "ListPolicyVersions",
    "List the versions of a Domain's policy, the latest first",
    query=api.PolicyHistoryQuery,
    answers={200: Success(api.DomainPolicyList, "A page. The starting policy is not among them.")},
    never=[404],
)
@requires(policy.SEE_POLICY)
def list_versions(call: Call, services: Services) -> Response:
    with in_domain(call, "policy.list") as (domain_id, _):
        pager, store = Pager(call, f"policies:{domain_id}", api.PolicyHistoryQuery), _store(call, services)
        latest = [] if pager.after else [each for each in [store.current(domain_id)] if each.number]
        below = pager.after or (latest[0].number if latest else 0)

        def fetch(limit: int) -> list[Version]:
            with ThreadPoolExecutor(8) as threads:
                numbers = range(below - 1, 0, -1)[: limit - len(latest)]
                return [*latest, *threads.map(lambda number: store.earlier(domain_id, number), numbers)]

        items = pager.read(
            fetch, position=lambda each: each.number, show=lambda each: _show(call, store, domain_id, each)
        )
    return Response(200, api.DomainPolicyList(items=items, next_cursor=pager.next_cursor))


@Operation(
    "policies",
    "SetPolicy",
    "Set what a Domain's hosts must watch",
    body=api.PolicyRequest,
    idempotency=_REPEAT,
    answers=_CHANGED,
    never=[404],
)
@requires(policy.MANAGE_POLICY)
def set_policy(call: Call, services: Services) -> Response:
    with in_domain(call, changes.SET) as (domain_id, _):
        sent = body.read(call.request, api.PolicyRequest, max_bytes=MAX_BODY_BYTES)
        return _change(call, services, domain_id, sent, lambda _: policy_text.normal(sent.text))


@Operation(
    "policies",
    "AddPolicyExclusion",
    "Add one path to the exclusions of a Domain's policy",
    description="The text keeps its comments, and whatever someone else sets meanwhile. "
    "If the Domain has no policy, it gets the starting one with this exclusion.",
    body=api.PolicyExclusionRequest,
    idempotency=_REPEAT,
    answers=_CHANGED,
    never=[404],
)
@requires(policy.MANAGE_POLICY)
def add_exclusion(call: Call, services: Services) -> Response:
    with in_domain(call, changes.SET) as (domain_id, _):
        sent = body.read(call.request, api.PolicyExclusionRequest, max_bytes=MAX_BODY_BYTES)

        def new_text(text: str) -> str:
            return policy_text.excluding(text, sent.path, sent.hosts, only=sent.only)

        return _change(call, services, domain_id, sent, new_text)


def _change(
    call: Call,
    services: Services,
    domain_id: UUID,
    sent: api.PolicyRequest | api.PolicyExclusionRequest,
    new_text: Callable[[str], str],
) -> Response:
    store, key = _store(call, services), call.idempotency_key()
    edit = changes.Edit(domain_id, new_text, sent.base_version)
    if sent.dry_run:
        before = store.current(domain_id)
        after = changes.tried_on(before, edit)
    else:
        call.require_step_up(services.settings)
        before, after = changes.apply(call.db, store, services.bus, edit, actor=call.actor, key=key)
    shown = _show(call, store, domain_id, after)
    answer = api.PolicyChange(changed=after.number != before.number, base_version=before.number, policy=shown)
    if sent.dry_run and call.permissions.meet(policy.SEE_VIOLATIONS, domain_id):
        answer.covered = _covered(call, domain_id, before, after)
    return Response(200, answer)


def _covered(call: Call, domain_id: UUID, before: Version, after: Version) -> api.CoveredFindings:
    if after is before or not after.narrowing:
        return api.CoveredFindings(count=0, complete=True, items=[])
    found, complete = covered.find(call.db, domain_id, policy_text.parse(before.text), policy_text.parse(after.text))
    items = within_size(
        api.CoveredFinding(
            violation_id=each.violation_id,
            artifact_id=each.artifact_id,
            node_id=each.node_id,
            node_name=each.node_name,
            sensitive=sensitive_part(each.artifact_id),
            is_code=is_code(each.artifact_id, each.attributes),
        )
        for each in found[:_MAX_COVERED]
    )
    return api.CoveredFindings(count=len(found), complete=complete, items=items)


def _show(call: Call, store: PolicyStore, domain_id: UUID, version: Version) -> api.DomainPolicy:
    lost = [Narrowing(*each) for each in version.narrowing]
    shown = api.DomainPolicy(
        version=version.number,
        text=version.text,
        sha256=version.sha256,
        set_at=version.set_at,
        narrowing=[api.PolicyNarrowing(**each._asdict(), text=str(each)) for each in lost],
        narrowing_count=version.narrowing_count,
    )
    if author := changes.author(call.db, store, domain_id, version):
        profile = call.profiles([author.identity_id])[author.identity_id]
        shown.set_by = AuditSubject(pseudonym=author.pseudonym.hex(), identity_id_ref=author.identity_id, **profile)
        shown.audit_seq = author.seq
    return shown
