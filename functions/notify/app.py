"""The notify function's routes."""

import os
from collections.abc import Mapping

from tamperline.web.api import Api, Route

from .services import CODES, Services, Settings
from .work import work

ROUTES: dict[str, dict[str, Route[Services]]] = {}


def build(environ: Mapping[str, str]) -> Api[Services]:
    return Api("notify", ROUTES, codes=CODES, services=lambda: Services(Settings.load(environ)), sweep=work)


handler = build(os.environ)
