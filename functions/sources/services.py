"""The sources function's settings and problem codes."""

from ipaddress import IPv4Network
from typing import Annotated

from pydantic import BeforeValidator

from tamperline.outbound.guard import Reach
from tamperline.web import operator

CODES = operator.CODES | {
    "invalid_domain_id": 400,
    "invalid_source_id": 400,
    "invalid_source_key": 400,
    "invalid_source_url": 400,
    "step_up_required": 401,
    "source_not_found": 404,
    "too_many_sources": 409,
    "sources_not_provisioned": 501,
}


def _networks(text: str) -> tuple[IPv4Network, ...]:
    return tuple(IPv4Network(each, strict=False) for each in text.split())


class Settings(operator.OperatorSettings, operator.StepUpSettings):
    progress_bucket: str
    private_source_networks: Annotated[tuple[IPv4Network, ...], BeforeValidator(_networks)] = ()
    allow_loopback_sources: bool = False


class Services(operator.OperatorServices):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.settings = settings
        self.reach = Reach(
            loopback=settings.allow_loopback_sources, plain_http=True, private_networks=settings.private_source_networks
        )
