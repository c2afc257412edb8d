"""The client's methods for people and their roles."""

from collections.abc import Iterator
from typing import cast

from tamperline_client import models
from tamperline_client.call import Call, json_body, segment
from tamperline_client.methods import Methods


class PeopleMethods(Methods):
    def me(self) -> models.Me:
        """The caller's identity, roles and expiry."""
        return cast("models.Me", self._get("/v1/whoami"))

    def people(self, *, email: str) -> Iterator[models.Person]:
        """Those who have signed in with this address, whether or not the issuer vouched for it."""
        return self._transport.items(Call("GET", "/v1/fleet/people", query={"email": email}))

    def person(self, identity_id: str) -> models.PersonDetail:
        return cast("models.PersonDetail", self._get(f"/v1/fleet/people/{segment(identity_id)}"))

    def grants(self, *, on: str | None = None, subject: str | None = None) -> Iterator[models.Grant]:
        return self._list("/v1/fleet/grants", object=on, subject=subject)

    def grant(self, on: str, relation: str, subject: str) -> bool:
        """False if they held it already."""
        return self._changes(Call("POST", "/v1/fleet/grants", json_body(object=on, relation=relation, subject=subject)))

    def revoke(self, on: str, relation: str, subject: str) -> bool:
        """False if they did not hold it."""
        body = json_body(object=on, relation=relation, subject=subject)
        return self._changes(Call("POST", "/v1/fleet/grants/revoke", body))
