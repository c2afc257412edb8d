"""Whom a chain's messages go to, and where their links lead. None of it is read from the database."""

import time
from datetime import UTC, datetime
from uuid import UUID

from tamperline import aws
from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.ids import RESERVED_DOMAIN
from tamperline.notifications.canaries import inbox
from tamperline.notifications.destinations.destination import Destination, Destinations
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.destinations.store import DestinationStore
from tamperline.notifications.message import Message
from tamperline.notifications.sending import sender
from tamperline.settings import Settings
from tamperline.telemetry import log_failure

_CONSOLE_URL_KEY = "console-url"
_CONSOLE_URL_SECONDS = 60
_EPOCH = datetime.fromtimestamp(0, UTC)


class AudienceSettings(Settings):
    destination_bucket: str
    # Only the local stack sets these two. The second is one more Slack destination of every chain, which is not listed.
    allow_loopback_destinations: bool = False
    echo_url: str = ""


def is_built_in(destination: Destination, chain_id: UUID) -> bool:
    """The local stack's echo, or the doctor's inbox. What they take is not recorded on the chain."""
    return destination.id in (chain_id, inbox.INBOX.id)


class Audience:
    def __init__(self, settings: AudienceSettings, store: DestinationStore) -> None:
        self.bucket = settings.destination_bucket
        self._settings, self._store = settings, store
        self._console_url: str | None = None
        self._read_at = 0.0

    def of(self, chain_id: UUID) -> Destinations:
        """One item for each address, under that address's id."""
        own = self._with_echo(chain_id)
        built_in = [inbox.INBOX] if chain_id == RESERVED_DOMAIN else []
        return Destinations(own.slug, [*(each.address for each in own.items), *built_in])

    def _with_echo(self, chain_id: UUID) -> Destinations:
        stored = self._with_former(chain_id)
        echo = Destination(
            id=chain_id, name="echo", type="slack", url=self._settings.echo_url, created_at=_EPOCH, updated_at=_EPOCH
        )
        return Destinations(stored.slug, [*stored.items, echo]) if echo.url else stored

    def _with_former(self, chain_id: UUID) -> Destinations:
        stored = self._store.read(chain_id)
        return Destinations(stored.slug, [one for each in stored.items for one in each.with_former])

    def for_news_of(self, chain_id: UUID) -> Destinations:
        """The doctor's Domain has no team, so the platform hears of its chain too."""
        own = self._with_echo(chain_id)
        if chain_id != RESERVED_DOMAIN:
            return own
        return Destinations(own.slug, [*own.items, *self._with_former(PLATFORM_CHAIN).items])

    def send(self, destination: Destination, message: Message) -> Outcome:
        if destination is inbox.INBOX:
            return inbox.take_message(self.bucket, message)
        return sender.send(destination, message, allow_loopback=self._settings.allow_loopback_destinations)

    def console_url(self) -> str | None:
        """A message without a link is better than none, so this never raises."""
        if self._console_url is None or time.time() - self._read_at > _CONSOLE_URL_SECONDS:
            s3 = aws.client("s3")
            try:
                with s3.get_object(Bucket=self.bucket, Key=_CONSOLE_URL_KEY)["Body"] as body:
                    self._console_url, self._read_at = body.read().decode(), time.time()
            except s3.exceptions.NoSuchKey:
                pass
            except Exception as error:  # noqa: BLE001
                log_failure("could not read the console's address", error)
        return self._console_url

    def learn_api_url(self, api_url: str) -> None:
        """From the schedule. It cannot be a variable of the function, since the API already depends on the function."""
        if (url := f"{api_url}/console") != self.console_url():
            aws.client("s3").put_object(Bucket=self.bucket, Key=_CONSOLE_URL_KEY, Body=url.encode())
            self._console_url = url
