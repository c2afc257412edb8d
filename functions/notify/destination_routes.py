"""/v1/domains/{domainId}/destinations and /v1/platform/destinations"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple
from uuid import UUID

from tamperline.access import policy
from tamperline.access.model import PLATFORM, domain
from tamperline.chain.entry import Decision
from tamperline.errors import Refusal
from tamperline.fleet import domains
from tamperline.notifications import destination_changes as changes
from tamperline.notifications.destinations import health
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.store import UnreadableDestinations
from tamperline.notifications.jobs import queue
from tamperline.telemetry import log_failure
from tamperline.web import body
from tamperline.web.operator import Attempt, Call, requires
from tamperline.web.permissions import denial
from tamperline.web.response import Response, without_none

from . import wire
from .services import Services


class _Managed(NamedTuple):
    context: changes.Context
    attempt: Attempt


@requires(policy.MANAGE_DESTINATIONS)
def list_destinations(call: Call, services: Services) -> Response:
    with _managing(call, services, "destination.list") as (context, _):
        items = context.store.read(context.chain_id).items
    return Response(200, {"items": _show(context, items)})


@requires(policy.MANAGE_DESTINATIONS)
def get_destination(call: Call, services: Services) -> Response:
    with _managing(call, services, "destination.get") as (context, _):
        found = changes.require(context.store.read(context.chain_id), _path_destination(call))
    return Response(200, _show(context, [found])[0])


@requires(policy.MANAGE_DESTINATIONS)
def create_destination(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.CREATE) as (context, _):
        sent = body.read(call.request, wire.DestinationRequest)
        fields = sent.checked(allow_loopback=services.settings.allow_loopback_destinations)
        changed = changes.create(context, sent.type, fields)
    _wake(services)
    return _respond(201, context, changed)


@requires(policy.MANAGE_DESTINATIONS)
def update_destination(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.UPDATE) as (context, _):
        sent = body.read(call.request, wire.DestinationUpdateRequest)
        fields = sent.checked(allow_loopback=services.settings.allow_loopback_destinations)
        changed = changes.update(context, _path_destination(call), fields)
    _wake(services)
    return _respond(200, context, changed)


@requires(policy.MANAGE_DESTINATIONS)
def rotate_secret(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.ROTATE) as (context, _):
        sent = body.read(call.request, wire.DestinationRotateRequest, optional=True)
        changed = changes.rotate(context, _path_destination(call), keep_previous_seconds=sent.keep_previous_seconds)
    _wake(services)
    return _respond(200, context, changed)


@requires(policy.MANAGE_DESTINATIONS)
def delete_destination(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.DELETE) as (context, _):
        changes.delete(context, _path_destination(call))
    return Response(204)


@requires(policy.MANAGE_DESTINATIONS)
def reset_destinations(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.RESET) as (context, _):
        changes.reset(context)
    _wake(services)
    return Response(204)


@requires(policy.MANAGE_DESTINATIONS)
def send_test(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.TEST) as (context, attempt):
        allow_loopback = services.settings.allow_loopback_destinations
        if error := changes.send_test(context, _path_destination(call), allow_loopback=allow_loopback):
            attempt.decision = Decision.FAILED
            raise Refusal("destination_failed", f"the destination did not take the test message: {error}")
    _wake(services)
    return Response(200, {"delivered": True})


@contextmanager
def _managing(call: Call, services: Services, relation: str) -> Iterator[_Managed]:
    """The gate of every route here, also for a repeat, since its answer may be a secret."""
    params = call.request.params
    with call.recording_refusals(relation, PLATFORM) as attempt:
        if "domainId" in params:
            attempt.domain_id = call.request.path_id("domainId", code="invalid_domain_id")
            attempt.object = domain(attempt.domain_id)
        if "destination_id" in params:
            attempt.object = f"destination:{_path_destination(call)}"
        call.require(attempt.domain_id, needs=call.rule.roles() if attempt.domain_id else None)
        found = domains.find(call.db, attempt.domain_id) if attempt.domain_id else None
        if attempt.domain_id and not found:  # a shared SpiceDB may know Domains that we do not
            raise denial(call.rule.roles())
        key = None if call.request.method == "GET" else call.idempotency_key()
        try:
            yield _Managed(changes.Context(call.db, services.destinations, found, call.actor, key), attempt)
        except UnreadableDestinations as damage:
            command = f"tamperline destinations reset {f'--domain {found.slug}' if found else '--platform'}"
            detail = f"{damage}, so nothing is sent to them; run `{command}`, and then add them again"
            raise Refusal("destinations_damaged", detail) from None


def _path_destination(call: Call) -> UUID:
    return call.request.path_id("destination_id", code="invalid_destination_id")


def _show(context: changes.Context, items: Sequence[Destination]) -> list[dict[str, object]]:
    healths = health.of(context.db, [each.address.id for each in items])
    domain_id = context.domain.id if context.domain else None
    return [wire.destination(each, domain_id, healths[each.address.id]) for each in items]


def _respond(status: int, context: changes.Context, changed: changes.Changed) -> Response:
    return Response(status, _show(context, [changed.destination])[0] | without_none(secret=changed.secret))


def _wake(services: Services) -> None:
    """For what a new or changed destination is owed. If this fails, the next sweep sends it."""
    try:
        queue.wake(services.settings)
    except Exception as error:  # noqa: BLE001
        log_failure("could not wake the sender", error)
