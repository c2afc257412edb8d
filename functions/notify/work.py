"""What the notify function does when its queue or its schedule calls."""

from collections.abc import Mapping
from typing import Any

from tamperline.times import Clock

from .services import Services


def work(services: Services, event: Mapping[str, Any], seconds_left: Clock) -> dict[str, Any]:
    return {"batchItemFailures": []}
