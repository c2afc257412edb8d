"""The sources function's routes. Its queue and its schedule only say that it is time to look for work."""

import os
from collections.abc import Mapping
from typing import Any

from tamperline.chain.actor import PACKAGES, Actor
from tamperline.chain.pepper import load_pepper
from tamperline.ids import uuid7
from tamperline.packages.sources.job import Job
from tamperline.state_bucket import StateBucket
from tamperline.times import Clock
from tamperline.web.api import Api, Route

from . import source_routes
from .services import CODES, Services, Settings

ROUTES: dict[str, dict[str, Route[Services]]] = {
    "/v1/domains/{domainId}/sources": {"GET": source_routes.list_sources, "POST": source_routes.add_source},
    "/v1/domains/{domainId}/sources/{source_id}": {
        "GET": source_routes.get_source,
        "DELETE": source_routes.remove_source,
    },
}


def work(services: Services, _event: Mapping[str, Any], _seconds_left: Clock) -> dict[str, Any]:
    actor = Actor(PACKAGES, str(uuid7()), load_pepper(services.pepper_secret))
    bucket = StateBucket(services.settings.progress_bucket)
    Job(services.database, bucket, services.reach, actor, services.announce_commits).run()
    return {}


def build(environ: Mapping[str, str]) -> Api[Services]:
    return Api("sources", ROUTES, codes=CODES, services=lambda: Services(Settings.load(environ)), sweep=work)


handler = build(os.environ)
