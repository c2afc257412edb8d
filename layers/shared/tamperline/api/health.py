"""Whether the service is up."""

from typing import Literal

from tamperline.api.answers import Answer


class Health(Answer):
    status: Literal["ok"]
