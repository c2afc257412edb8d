"""The notify function's settings and problem codes."""

from pydantic import Field

from tamperline.chain.pepper import load_pepper
from tamperline.notifications.destinations.store import DestinationStore
from tamperline.notifications.jobs.queue import QueueSettings
from tamperline.notifications.sending.audience import Audience, AudienceSettings
from tamperline.web import operator

CODES = operator.CODES | {
    "invalid_destination_id": 400,
    "invalid_destination_url": 400,
    "invalid_domain_id": 400,
    "invalid_integrity_violation_id": 400,
    "destination_not_found": 404,
    "integrity_violation_not_found": 404,
    "destination_has_no_secret": 409,
    "destination_name_taken": 409,
    "destinations_damaged": 409,
    "destinations_not_damaged": 409,
    "too_many_destinations": 409,
    "destination_failed": 424,
    "notifications_not_provisioned": 501,
}


class Settings(operator.OperatorSettings, QueueSettings, AudienceSettings):
    notify_delay_seconds: int = Field(default=10, ge=0, le=600)


class Services(operator.OperatorServices):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.settings = settings
        self.destinations = DestinationStore(settings.destination_bucket, load_pepper(settings.pepper_secret))
        self.audience = Audience(settings, self.destinations)
