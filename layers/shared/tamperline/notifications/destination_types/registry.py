"""The types of destination, by the names that the API and the stored destinations have."""

from collections.abc import Mapping
from typing import Literal

from tamperline.notifications.destination_types import pagerduty, slack, webhook
from tamperline.notifications.destination_types.destination_type import DestinationType

TypeName = Literal["webhook", "slack", "pagerduty"]
TYPES: Mapping[str, DestinationType] = {
    "webhook": webhook.TYPE,
    "slack": slack.TYPE,
    "pagerduty": pagerduty.TYPE,
}
