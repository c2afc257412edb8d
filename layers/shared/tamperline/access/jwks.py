"""An issuer's signing keys, kept between requests.

PyJWT's own client fetches once for every unknown key id, which anyone can make up, and forgets its keys the moment
that a fetch fails.
"""

import time
from collections.abc import Callable
from typing import Any

import jwt

from tamperline.access import discovery
from tamperline.errors import Outage
from tamperline.telemetry import log_failure, measure

ALGORITHMS = ("RS256", "ES256")
FRESH_SECONDS = 300  # a withdrawn key stops working within this time
STALE_SECONDS = 3600  # known keys outlast an outage of the issuer for this long
COOL_DOWN_SECONDS = 10  # between fetches that a failure or an unknown key id would cause


class KeySet:
    def __init__(self, issuer: str, url: str | None, *, clock: Callable[[], float] = time.time) -> None:
        self._issuer = issuer
        self._url = url
        self._clock = clock
        self._keys: list[jwt.PyJWK] = []
        self._fetched_at = self._quiet_until = float("-inf")
        self._failing = False

    def candidates(self, key_id: object, algorithm: object) -> list[jwt.PyJWK]:
        """The keys that may have signed a token with this header. Raises Outage where "none" might be untrue."""

        def matching() -> list[jwt.PyJWK]:
            return [key for key in self._keys if key.algorithm_name == algorithm and key_id in (None, key.key_id)]

        now = self._clock()
        expired = now - self._fetched_at > FRESH_SECONDS
        if (expired or not matching()) and now >= self._quiet_until:
            self._refresh()
            if self._failing or not expired:
                self._quiet_until = self._clock() + COOL_DOWN_SECONDS
        if self._failing and (now - self._fetched_at > STALE_SECONDS or not matching()):
            raise Outage("the issuer's keys cannot be fetched")
        return matching()

    def _refresh(self) -> None:
        try:
            self._keys = _signing_keys(discovery.get_json(self._url or discovery.metadata(self._issuer)["jwks_uri"]))
        except discovery.FAILURES as error:
            self._failing = True
            measure("JwksFetchFailures")
            log_failure("could not fetch the issuer's keys", error)
        else:
            self._failing = False
            self._fetched_at = self._clock()


def _signing_keys(document: Any) -> list[jwt.PyJWK]:
    keys = []
    for member in document["keys"]:
        try:
            key = jwt.PyJWK(member)
        except (jwt.PyJWTError, ValueError, TypeError, AttributeError, NotImplementedError):
            continue  # a set may hold keys of kinds that we have no use for
        if key.algorithm_name in ALGORITHMS and key.public_key_use in (None, "sig"):
            keys.append(key)
    if not keys:
        raise ValueError("the key set holds no RS256 or ES256 signing key")
    return keys
