"""Fetching what an OIDC issuer publishes."""

import json
from typing import Any
from urllib.parse import urlsplit

import urllib3

FAILURES = (urllib3.exceptions.HTTPError, ValueError, LookupError, TypeError, AttributeError)
_MAX_BYTES = 1 << 20


def require_secure(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme == "https" or (parts.scheme == "http" and parts.hostname in ("127.0.0.1", "localhost", "::1")):
        return url
    raise ValueError("must be an https URL")


def metadata(issuer: str, url: str | None = None) -> Any:
    document = get_json(url or issuer.rstrip("/") + "/.well-known/openid-configuration")
    if document["issuer"] != issuer:
        raise ValueError("the discovery document names another issuer")
    return document


def get_json(url: str) -> Any:
    with urllib3.PoolManager(timeout=3, retries=False) as http:
        response = http.request("GET", require_secure(url), redirect=False, preload_content=False)
        if response.status != 200:
            raise ValueError(f"the issuer answered {response.status}")
        return json.loads(response.read(_MAX_BYTES))
