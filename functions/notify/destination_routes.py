"""/v1/domains/{domainId}/destinations and /v1/platform/destinations"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, cast
from uuid import UUID

from tamperline.access import policy
from tamperline.access.model import PLATFORM, domain
from tamperline.api import destinations as models
from tamperline.api.operations import Operation, Success
from tamperline.chain.entry import Decision
from tamperline.errors import Refusal
from tamperline.fleet import domains
from tamperline.notifications import destination_changes as changes
from tamperline.notifications.destination_types.registry import TypeName
from tamperline.notifications.destinations import health
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.store import UnreadableDestinations
from tamperline.notifications.jobs import queue
from tamperline.telemetry import log_failure
from tamperline.web import body
from tamperline.web.operator import Attempt, Call, requires
from tamperline.web.permissions import denial
from tamperline.web.response import Response

from .services import Services


class _ManagedDestinations(NamedTuple):
    context: changes.Context
    attempt: Attempt


@Operation(
    "notifications",
    "List{Platform}Destinations",
    "List {owner} destinations, oldest first",
    answers={200: Success(models.DestinationList, "All of them.")},
    errors=[400, 409],
    never=[404],
)
@requires(policy.MANAGE_DESTINATIONS)
def list_destinations(call: Call, services: Services) -> Response:
    with _managing(call, services, "destination.list") as (context, _):
        items = context.store.read(context.chain_id).items
    return Response(200, models.DestinationList(items=_show(context, items)))


@Operation(
    "notifications",
    "Get{Platform}Destination",
    "Tell how one of {owner} destinations is doing",
    answers={200: Success(models.Destination, "The destination.")},
    errors=[409],
)
@requires(policy.MANAGE_DESTINATIONS)
def get_destination(call: Call, services: Services) -> Response:
    with _managing(call, services, "destination.get") as (context, _):
        found = changes.require(context.store.read(context.chain_id), _path_destination(call))
    return Response(200, _show(context, [found])[0])


@Operation(
    "notifications",
    "Create{Platform}Destination",
    "Add a destination for {owner} messages",
    body=models.DestinationRequest,
    answers={201: Success(models.Destination, "The destination. A webhook's secret is shown this once.")},
    errors=[404],
)
@requires(policy.MANAGE_DESTINATIONS)
def create_destination(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.CREATE) as (context, _):
        sent = body.read(call.request, models.DestinationRequest)
        fields = sent.checked(allow_loopback=services.settings.allow_loopback_destinations)
        changed = changes.create(context, sent.type, fields)
    _wake_sender(services)
    return _respond(201, context, changed)


@Operation(
    "notifications",
    "Update{Platform}Destination",
    "Change one of {owner} destinations",
    body=models.DestinationUpdateRequest,
    answers={200: Success(models.Destination, "The destination. If it had stopped, it is tried again.")},
)
@requires(policy.MANAGE_DESTINATIONS)
def update_destination(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.UPDATE) as (context, _):
        sent = body.read(call.request, models.DestinationUpdateRequest)
        fields = sent.checked(allow_loopback=services.settings.allow_loopback_destinations)
        changed = changes.update(context, _path_destination(call), fields)
    _wake_sender(services)
    return _respond(200, context, changed)


@Operation(
    "notifications",
    "Rotate{Platform}DestinationSecret",
    "Give one of {owner} webhooks a new secret",
    body=models.DestinationRotateRequest,
    answers={200: Success(models.Destination, "The destination, with its new secret.")},
)
@requires(policy.MANAGE_DESTINATIONS)
def rotate_secret(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.ROTATE) as (context, _):
        sent = body.read(call.request, models.DestinationRotateRequest)
        changed = changes.rotate(context, _path_destination(call), keep_previous_seconds=sent.keep_previous_seconds)
    _wake_sender(services)
    return _respond(200, context, changed)


@Operation(
    "notifications",
    "Delete{Platform}Destination",
    "Delete one of {owner} destinations",
    answers={204: Success(None, "Deleted, with the messages that waited for it.")},
)
@requires(policy.MANAGE_DESTINATIONS)
def delete_destination(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.DELETE) as (context, _):
        changes.delete(context, _path_destination(call))
    return Response(204)


@Operation(
    "notifications",
    "Reset{Platform}Destinations",
    "Start again with none, if {owner} stored destinations are damaged",
    answers={204: Success(None, "There are none now. A copy of the damaged object is kept.")},
    never=[404],
)
@requires(policy.MANAGE_DESTINATIONS)
def reset_destinations(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.RESET) as (context, _):
        changes.reset(context)
    _wake_sender(services)
    return Response(204)


@Operation(
    "notifications",
    "Test{Platform}Destination",
    "Send a test message to one of {owner} destinations",
    answers={200: Success(models.DestinationTest, "The destination took it.")},
    errors=[424],
)
@requires(policy.MANAGE_DESTINATIONS)
def send_test(call: Call, services: Services) -> Response:
    with _managing(call, services, changes.TEST) as (context, attempt):
        allow_loopback = services.settings.allow_loopback_destinations
        if error := changes.send_test(context, _path_destination(call), allow_loopback=allow_loopback):
            attempt.decision = Decision.FAILED
            raise Refusal("destination_failed", f"the destination did not take the test message: {error}")
    _wake_sender(services)
    return Response(200, models.DestinationTest(delivered=True))


@contextmanager
def _managing(call: Call, services: Services, relation: str) -> Iterator[_ManagedDestinations]:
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
            yield _ManagedDestinations(changes.Context(call.db, services.destinations, found, call.actor, key), attempt)
        except UnreadableDestinations as damage:
            command = f"tamperline destinations reset {f'--domain {found.slug}' if found else '--platform'}"
            detail = f"{damage}, so nothing is sent to them; run `{command}`, and then add them again"
            raise Refusal("destinations_damaged", detail) from None


def _path_destination(call: Call) -> UUID:
    return call.request.path_id("destination_id", code="invalid_destination_id")


def _show(context: changes.Context, items: Sequence[Destination]) -> list[models.Destination]:
    healths = health.of(context.db, [each.address.id for each in items])
    domain_id = context.domain.id if context.domain else None
    return [
        models.Destination(
            id=each.id,
            domain_id=domain_id,
            name=each.name,
            type=cast(TypeName, each.type),
            format=each.format,
            enabled=each.enabled,
            created_at=each.created_at,
            updated_at=each.updated_at,
            **healths[each.address.id]._asdict(),
        )
        for each in items
    ]


def _respond(status: int, context: changes.Context, changed: changes.Changed) -> Response:
    (shown,) = _show(context, [changed.destination])
    shown.secret = changed.secret
    return Response(status, shown)


def _wake_sender(services: Services) -> None:
    """For what a new or changed destination is owed. If this fails, the next sweep sends it."""
    try:
        queue.wake(services.settings)
    except Exception as error:  # noqa: BLE001
        log_failure("could not wake the sender", error)
