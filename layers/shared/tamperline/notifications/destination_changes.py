"""Creating, changing, deleting and testing destinations, and starting anew if their object is damaged.

The chain and the bucket share no transaction. So the entry is committed first: an entry may lack its change, but no
change lacks its entry. A repeat with the same idempotency key does whatever is left.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import count
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.access import model
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN, Entry
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet.domains import Domain
from tamperline.ids import uuid7
from tamperline.notifications import message
from tamperline.notifications.destination_types.registry import TYPES, TypeName
from tamperline.notifications.destinations import health
from tamperline.notifications.destinations.destination import Destination, Destinations
from tamperline.notifications.destinations.store import DestinationStore
from tamperline.notifications.jobs import schedule
from tamperline.notifications.sending import sender
from tamperline.times import format_time, now

CREATE = "destination.create"
UPDATE = "destination.update"
ROTATE = "destination.rotate"
DELETE = "destination.delete"
TEST = "destination.test"
RESET = "destination.reset"
MAX_DESTINATIONS = 10

# In the object itself, so that neither a lost commit nor the database's owner can have a change applied twice.
_REMEMBERED_CHANGES = 200


@dataclass(frozen=True, repr=False)
class Context:
    """Whose destinations, and who asks."""

    db: Connection
    store: DestinationStore
    domain: Domain | None  # None for the platform
    actor: Actor
    key: idempotency.Key | None

    @property
    def chain_id(self) -> UUID:
        return self.domain.id if self.domain else PLATFORM_CHAIN


class Changed(NamedTuple):
    destination: Destination
    secret: str | None  # if this change made it, and it is still the current one


class _Ids(NamedTuple):
    destination: UUID
    change: UUID


_Edit = Callable[[Destinations, _Ids], Destination | None]  # gives the destination as it is to be


def create(context: Context, type_name: TypeName, fields: Mapping[str, Any]) -> Changed:
    type_ = TYPES[type_name]
    _check_fields(type_name, fields)
    if missing := [name for name in type_.required_settings if name not in fields]:
        raise Refusal("invalid_body", f"{missing[0]} is missing; the type {type_name} needs it")

    def edit(stored: Destinations, ids: _Ids) -> Destination:
        if stored.find(ids.destination):
            raise Refusal("idempotency_key_reused", "this idempotency key stands for another destination")
        if len(stored.items) >= MAX_DESTINATIONS:
            raise Refusal("too_many_destinations", f"there are {MAX_DESTINATIONS} destinations already; delete one")
        settings = {"name": _free_name(stored, type_name), **type_.defaults, **fields}
        made = Destination(id=ids.destination, type=type_name, **settings)
        return replace(made, secret=type_.new_secret(), secret_change_id=ids.change) if type_.new_secret else made

    return _changed(*_change(context, CREATE, uuid7(), edit))


def update(context: Context, destination_id: UUID, fields: Mapping[str, Any]) -> Changed:
    if not fields:
        raise Refusal("invalid_body", "the body changes nothing; give name, url, routing_key, format or enabled")

    def edit(stored: Destinations, ids: _Ids) -> Destination:
        before = require(stored, destination_id)
        _check_fields(before.type, fields)
        type_ = TYPES[before.type]
        if "url" in fields and (missing := [name for name in type_.credentials if name not in fields]):
            # Else a URL of one's own would show the key again.
            raise Refusal("invalid_body", f"{missing[0]} is missing; a new url needs it again")
        if any(fields[name] != getattr(before, name) for name in ("url", *type_.credentials) if name in fields):
            before = before.at_new_address(ids.change, keep_former=type_.keeps_incidents)
        return replace(before, **fields, updated_at=now())

    return _changed(*_change(context, UPDATE, destination_id, edit, fields=fields))


def rotate(context: Context, destination_id: UUID, *, keep_previous_seconds: int) -> Changed:
    def edit(stored: Destinations, ids: _Ids) -> Destination:
        before = require(stored, destination_id)
        if not (new_secret := TYPES[before.type].new_secret):
            detail = f"only a webhook has a secret; PATCH the url or routing_key of this {before.type} destination"
            raise Refusal("destination_has_no_secret", detail)
        return replace(
            before,
            secret=new_secret(),
            secret_change_id=ids.change,
            previous_secret=before.secret if keep_previous_seconds else None,
            previous_secret_until=now() + timedelta(seconds=keep_previous_seconds),
            updated_at=now(),
        )

    return _changed(*_change(context, ROTATE, destination_id, edit))


def delete(context: Context, destination_id: UUID) -> None:
    def edit(stored: Destinations, _: _Ids) -> None:
        require(stored, destination_id)

    _change(context, DELETE, destination_id, edit)


def reset(context: Context) -> None:
    """Replace a damaged object by one without destinations. A copy of it is kept."""
    db, store, chain_id, domain = context.db, context.store, context.chain_id, context.domain
    not_damaged = Refusal("destinations_not_damaged", "the destinations can be read, so they are not reset")

    def append() -> idempotency.Answer:
        if not store.damaged_etag(chain_id):
            raise not_damaged
        answer, owner = {"change": str(uuid7())}, model.domain(chain_id) if domain else model.PLATFORM
        writer.append(db, Entry(chain_id, RESET, owner, detail=answer), context.actor)
        return answer

    ids = _Ids(chain_id, UUID(idempotency.once(db, context.key, append)["change"]))

    def apply() -> idempotency.Answer:
        _lock(db, chain_id)
        if etag := store.damaged_etag(chain_id):
            store.keep_aside(chain_id, ids.change, etag=etag)
            store.write(chain_id, Destinations(domain.slug if domain else None, [], [ids.change]), replaces=etag)
        elif ids.change not in store.read(chain_id).change_ids:  # it was mended in another way meanwhile
            raise not_damaged
        return {}

    idempotency.once(db, _done_key(context, ids), apply)


def send_test(context: Context, destination_id: UUID, *, allow_loopback: bool) -> str | None:
    """Returns why it was not taken. A repeat sends it again only if it was not."""
    ids = _commit_entry(context, TEST, destination_id, lambda stored, _: require(stored, destination_id))
    db, done, domain = context.db, _done_key(context, ids), context.domain
    if idempotency.earlier(db, done) is not None:
        return None
    test = message.Message(
        id=str(ids.change),
        topic="test",
        news="sent",
        occurred_at=format_time(now()),
        key=f"test:{ids.change}",
        state="open",
        domain=message.Domain(id=str(domain.id), slug=domain.slug) if domain else None,
    )
    address = require(context.store.read(context.chain_id), destination_id).address
    outcome = sender.send(address, test, allow_loopback=allow_loopback)

    def succeed() -> idempotency.Answer:
        health.record_success(db, address.id)
        schedule.make_due(db, context.chain_id)
        return {}

    if outcome.error:
        health.record_failure(db, address.id, outcome.error, stops=outcome.stops)
    else:
        idempotency.once(db, done, succeed)
    return outcome.error


def require(stored: Destinations, destination_id: UUID) -> Destination:
    if found := stored.find(destination_id):
        return found
    raise Refusal("destination_not_found", f"there is no destination {destination_id} here")


def _change(
    context: Context, relation: str, destination_id: UUID, edit: _Edit, *, fields: Iterable[str] = ()
) -> tuple[Destinations, _Ids]:
    db, store, chain_id = context.db, context.store, context.chain_id
    ids = _commit_entry(context, relation, destination_id, edit, fields=fields)
    stored: Destinations | None = None

    def apply() -> idempotency.Answer:
        nonlocal stored
        _lock(db, chain_id)
        stored, etag = store.read_with_etag(chain_id)
        if ids.change not in stored.change_ids:
            before, stored = stored, _edited(context, stored, ids, edit)
            health.forget(db, list(_address_ids(before) - _address_ids(stored)))
            store.write(chain_id, stored, replaces=etag)
        if changed := stored.find(ids.destination):
            health.resume(db, changed.address.id)
        schedule.make_due(db, chain_id)  # its entry may have been seen before the change was there
        return {}

    idempotency.once(db, _done_key(context, ids), apply)
    return stored or store.read(chain_id), ids


def _address_ids(stored: Destinations) -> set[UUID]:
    return {one.address.id for each in stored.items for one in each.with_former}


def _lock(db: Connection, chain_id: UUID) -> None:
    db.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", (f"destinations:{chain_id}",))


def _commit_entry(
    context: Context, relation: str, destination_id: UUID, edit: _Edit, *, fields: Iterable[str] = ()
) -> _Ids:
    """Try the edit out, and commit its entry. A repeat gets the ids of the first attempt."""

    def append() -> idempotency.Answer:
        ids, stored = _Ids(destination_id, uuid7()), context.store.read(context.chain_id)
        edited = _edited(context, stored, ids, edit)
        detail: dict[str, str] = {"type": (edited.find(destination_id) or require(stored, destination_id)).type}
        if changed := ",".join(sorted(fields)):
            detail["fields"] = changed
        entry = Entry(context.chain_id, relation, f"destination:{destination_id}", detail=detail)
        writer.append(context.db, entry, context.actor)
        return {"destination": str(ids.destination), "change": str(ids.change)}

    answer = idempotency.once(context.db, context.key, append)
    # Only a creation takes the destination's id from the database, which must not be able to redirect a change.
    return _Ids(UUID(answer["destination"]) if relation == CREATE else destination_id, UUID(answer["change"]))


def _edited(context: Context, stored: Destinations, ids: _Ids, edit: _Edit) -> Destinations:
    after = edit(stored, ids)
    items = [each for each in stored.items if each.id != ids.destination]
    if after:
        if any(each.name == after.name for each in items):
            raise Refusal("destination_name_taken", "another destination has this name")
        items = sorted([*items, after], key=lambda each: each.created_at)
    slug = context.domain.slug if context.domain else None
    return Destinations(slug, items, [*stored.change_ids, ids.change][-_REMEMBERED_CHANGES:])


def _changed(stored: Destinations, ids: _Ids) -> Changed:
    destination = require(stored, ids.destination)
    return Changed(destination, destination.secret if destination.secret_change_id == ids.change else None)


def _done_key(context: Context, ids: _Ids) -> idempotency.Key | None:
    """Named for the change, since it outlives the first record, after which the key may stand for another."""
    return context.key.for_part(f"done:{ids.change}") if context.key else None


def _check_fields(type_name: str, fields: Iterable[str]) -> None:
    for name in fields:
        if name not in TYPES[type_name].settings:
            others = " or ".join(each for each, type_ in TYPES.items() if name in type_.settings)
            raise Refusal("invalid_body", f"{name} is only for the type {others}")


def _free_name(stored: Destinations, type_: str) -> str:
    taken = {each.name for each in stored.items}
    names = (f"{type_}-{number}" if number > 1 else type_ for number in count(1))
    return next(name for name in names if name not in taken)
