"""The client's methods for sources: the repositories whose signed packages a Domain trusts."""

import base64
from collections.abc import Sequence
from typing import cast

from tamperline_client import models
from tamperline_client.call import Call, segment
from tamperline_client.methods import Methods


class SourceMethods(Methods):
    def add_source(
        self,
        domain_id: str,
        type_: str,
        url: str,
        *,
        keys: Sequence[bytes],
        suite: str | None = None,
        components: Sequence[str] = (),
    ) -> models.Source:
        """`type_` is apt or rpm, and each of `keys` is a file of public OpenPGP keys.

        If the Domain has the same source, that one is returned. It is `new` until its first check, seconds later.
        """
        fields = {"type": type_, "url": url, "suite": suite, "components": list(components)}
        encoded = [base64.b64encode(each).decode() for each in keys]
        return cast("models.Source", self._call("POST", _sources(domain_id), **fields, keys=encoded))

    def sources(self, domain_id: str) -> list[models.Source]:
        return list(self._get(_sources(domain_id))["items"])

    def source(self, domain_id: str, source_id: str) -> models.Source:
        return cast("models.Source", self._get(f"{_sources(domain_id)}/{segment(source_id)}"))

    def remove_source(self, domain_id: str, source_id: str) -> tuple[models.Source, bool]:
        """The source, and False if it was removed already. What it has verified stays verified."""
        response = self._transport.send(Call("DELETE", f"{_sources(domain_id)}/{segment(source_id)}"))
        return response.json(), response.headers["x-changed"] == "true"


def _sources(domain_id: str) -> str:
    return f"/v1/domains/{segment(domain_id)}/sources"
