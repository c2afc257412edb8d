"""The notify function's own queue, as a timer."""

import json
import math
from collections.abc import Mapping

from tamperline import aws
from tamperline.settings import Settings

MAX_DELAY_SECONDS = 900  # of SQS


class QueueSettings(Settings):
    notify_queue: str


def send_later(settings: QueueSettings, body: Mapping[str, object], seconds: float) -> None:
    delay = min(max(math.ceil(seconds), 0), MAX_DELAY_SECONDS)
    aws.client("sqs").send_message(QueueUrl=settings.notify_queue, MessageBody=json.dumps(body), DelaySeconds=delay)


def wake(settings: QueueSettings, seconds: float = 0) -> None:
    send_later(settings, {"wake": True}, seconds)
