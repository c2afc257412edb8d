"""A destination as it is stored, and a chain's list of them."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal
from uuid import UUID, uuid5

from tamperline.times import now

_FORMER_ADDRESSES = 10

WebhookFormat = Literal["tamperline", "ocsf"]


@dataclass(frozen=True, repr=False)
class FormerAddress:
    """A pager takes the end of an incident only under the key that began it."""

    id: UUID
    url: str
    routing_key: str | None
    replaced_at: datetime


@dataclass(frozen=True, kw_only=True)
class Destination:
    """Its state, and what it was told, are kept by the id of its address: its URL and routing key.

    So a new address starts afresh, and a late answer from the old one says nothing about it.
    """

    id: UUID
    name: str
    type: str  # a key of `destination_types.registry.TYPES`
    url: str = field(repr=False)
    format: WebhookFormat | None = None
    enabled: bool = True
    routing_key: str | None = field(default=None, repr=False)  # a pager's
    secret: str | None = field(default=None, repr=False)  # a webhook's, as whsec_ and base64
    secret_change_id: UUID | None = None  # the change that made the secret
    previous_secret: str | None = field(default=None, repr=False)
    previous_secret_until: datetime | None = None
    created_at: datetime = field(default_factory=now)
    updated_at: datetime = field(default_factory=now)
    address_id: UUID | None = None  # None for its first address, which has its own id
    former: tuple[FormerAddress, ...] = ()  # oldest first; only of a type that keeps incidents
    # These two are set only in what `address` and `with_former` return.
    address_of: UUID | None = None
    is_former: bool = False

    @property
    def public_id(self) -> UUID:
        return self.address_of or self.id

    @property
    def address(self) -> "Destination":
        """Itself, under the id of its address."""
        return replace(self, id=self.address_id or self.id, address_of=self.public_id)

    @property
    def with_former(self) -> list["Destination"]:
        """Itself, and each former address as a destination of its own."""
        return [self] + [
            replace(
                self,
                id=uuid5(each.id, "former"),
                address_id=each.id,
                address_of=self.id,
                url=each.url,
                routing_key=each.routing_key,
                updated_at=each.replaced_at,
                is_former=True,
            )
            for each in self.former
        ]

    def at_new_address(self, address_id: UUID, *, keep_former: bool) -> "Destination":
        """For the caller to give it another URL or routing key."""
        left = FormerAddress(self.address.id, self.url, self.routing_key, now())
        former = (*self.former, left)[-_FORMER_ADDRESSES:] if keep_former else ()
        return replace(self, address_id=address_id, former=former)

    def signing_secrets(self, at: datetime) -> list[str]:
        overlaps = self.previous_secret_until is not None and at < self.previous_secret_until
        return [each for each in (self.secret, self.previous_secret if overlaps else None) if each]


@dataclass(frozen=True)
class Destinations:
    slug: str | None = None  # the Domain's, as of the last change
    items: list[Destination] = field(default_factory=list)
    change_ids: list[UUID] = field(default_factory=list)  # of the latest changes

    @property
    def enabled(self) -> list[Destination]:
        return [each for each in self.items if each.enabled]

    def find(self, destination_id: UUID) -> Destination | None:
        return next((each for each in self.items if each.id == destination_id), None)
