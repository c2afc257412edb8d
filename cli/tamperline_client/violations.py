"""The client's methods for reading violations."""

from collections.abc import Iterator
from typing import Any, TextIO, Unpack, cast

from tamperline_client import days, models, tabular
from tamperline_client.call import ATTEMPT_SECONDS, LONG_ATTEMPT_SECONDS, Call, segment
from tamperline_client.methods import PAGE, Methods

VIOLATIONS = "/v1/integrity-violations"


class ViolationMethods(Methods):
    def violations(self, **filters: Unpack[models.ViolationFilter]) -> Iterator[models.IntegrityViolationRow]:
        seconds = LONG_ATTEMPT_SECONDS if filters.get("repeats") else ATTEMPT_SECONDS  # folding may pass many rows
        return self._transport.items(Call("GET", VIOLATIONS, query=_query(filters) | PAGE, seconds=seconds))

    def violation(self, violation_id: str) -> models.IntegrityViolationDetail:
        """With all of its history, which the service may give in several parts."""
        response = self._transport.send(Call("GET", f"{VIOLATIONS}/{segment(violation_id)}"))
        found = response.json() | {"etag": response.headers.get("etag", "")}
        if found.get("history_complete") is False:
            last = max((step["revision"] for step in found["history"]), default=None)
            found["history"] += self.history(violation_id, after_revision=last)
            del found["history_complete"]
        return cast("models.IntegrityViolationDetail", found)

    def history(self, violation_id: str, *, after_revision: int | None = None) -> Iterator[models.Transition]:
        """Oldest first."""
        return self._list(f"{VIOLATIONS}/{segment(violation_id)}/history", after_revision=after_revision)

    def violation_proof(self, violation_id: str) -> models.ViolationProof:
        """Saved as JSON, it is a file for `tamperline audit verify-file`."""
        call = Call("POST", f"{VIOLATIONS}/{segment(violation_id)}/proof", seconds=LONG_ATTEMPT_SECONDS)
        return cast("models.ViolationProof", self._transport.json(call))

    def signing_key(self) -> str:
        """The public key that checks proofs and exports, as PEM. It needs no role.

        It proves something only if the service could be trusted when you asked.
        """
        return str(self._transport.json(Call("GET", "/v1/signing-key"))["public_key"])

    def groups(
        self, *, order: str | None = None, **filters: Unpack[models.ViolationFilter]
    ) -> Iterator[models.ViolationGroup]:
        """`order` is `recent` or `unusual`."""
        query = _query(filters) | PAGE | {"order": order}
        return self._transport.items(Call("GET", f"{VIOLATIONS}/groups", query=query, seconds=LONG_ATTEMPT_SECONDS))

    def timeline(self, **filters: Unpack[models.ViolationFilter]) -> models.Timeline:
        call = Call("GET", f"{VIOLATIONS}/timeline", query=_query(filters))
        return cast("models.Timeline", self._transport.json(call))

    def export_violations(
        self, file: TextIO, *, as_: tabular.Format = "csv", **filters: Unpack[models.ViolationFilter]
    ) -> int:
        """Write every matching row, in constant memory, and return how many. Open `file` with `newline=""`."""
        return tabular.write(self.violations(**filters), tabular.VIOLATION_COLUMNS, file, as_)


def _query(filters: models.ViolationFilter) -> dict[str, Any]:
    period = {"from": days.first_instant(filters.get("since")), "to": days.last_instant(filters.get("until"))}
    return period | {name: value for name, value in filters.items() if name not in ("since", "until")}
