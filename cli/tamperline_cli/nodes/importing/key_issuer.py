"""Getting keys for imported nodes. The service shows a key only once, so none may get lost on its way to the file.

Before keys are asked for, a note records the call's idempotency key. If the run dies, the next one finds the note,
repeats that call, and gets the same keys.
"""

import time
import uuid
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from datetime import datetime
from functools import cached_property

from tamperline_cli.nodes.importing.key_file import Key, KeyFile, KeysNotWritten
from tamperline_cli.nodes.importing.pending_keys import Batch, PendingKeys
from tamperline_client import ApiError, Client, TamperlineError, models
from tamperline_terminal.output import some, warn, with_progress

_REPEATABLE_SECONDS = 23 * 3600  # the service remembers a call for a day, and for its caller only


class KeyIssuer:
    def __init__(self, api: Client, file: KeyFile) -> None:
        self._api, self._file, self._pending = api, file, PendingKeys(file)
        self.added = 0
        self.held_elsewhere: list[str] = []  # the nodes that have a key which is not in this file
        self._active: Set[str] = set()

    @cached_property
    def _caller(self) -> str:
        return self._api.me()["identity_id"]

    def recover(self, imported: Set[str], existing: Mapping[str, models.Node]) -> None:
        """Finish the calls that an earlier run left open for any of these nodes."""
        self._active = {id_ for id_, node in existing.items() if node["state"] != "retired"}
        for batch in [each for each in self._pending.batches if imported & each.lines.keys()]:
            nodes = [existing[each] for each in batch.lines if each in existing]
            if batch.caller != self._caller or time.time() - batch.time > _REPEATABLE_SECONDS:
                for node in (each for each in nodes if self._is_lost(each, batch)):
                    self._pending.singles[node["id"]] = (str(uuid.uuid4()), batch.lines[node["id"]])
            elif len(nodes) == len(batch.lines) or any(node["has_key"] for node in nodes):
                self._issue(batch)
                continue
            # Otherwise it never arrived, and sending it now would bring a deleted node back.
            self._settle(batch)

    def _is_lost(self, node: models.Node, batch: Batch) -> bool:
        """A host that has been heard from since has its key, wherever from."""
        is_in_use = "last_seen_at" in node and datetime.fromisoformat(node["last_seen_at"]).timestamp() > batch.time
        return node["has_key"] and not is_in_use and self._file.lines[node["id"]] <= batch.lines[node["id"]]

    def provide(self, domain_id: str, nodes: Sequence[models.NodeImportItem]) -> None:
        """Give a key to each of these nodes that has none, and see to it that a key given here is in the file."""
        done = {node["id"] for node in nodes if node["id"] in self._pending.singles and self._issue_single(node)}
        keyless = {
            node["id"]: self._file.lines[node["id"]] for node in nodes if not node["has_key"] and node["id"] not in done
        }
        if keyless:
            batch = Batch(str(uuid.uuid4()), domain_id, keyless, self._caller, time.time())
            self._pending.batches.append(batch)
            self._pending.save()
            self._issue(batch)
        self.held_elsewhere += [node.get("name", node["id"]) for node in nodes if not self._file.lines[node["id"]]]

    def _issue(self, batch: Batch) -> None:
        nodes = self._api.import_nodes(
            batch.domain_id,
            [{"id": each} for each in batch.lines],
            issue_keys=True,
            idempotency_key=batch.idempotency_key,
        )
        self._write([Key(node["id"], node["token"], node.get("name", "")) for node in nodes if "token" in node])
        self._settle(batch)

    def _issue_single(self, node: models.NodeImportItem) -> bool:
        """False if someone has dealt with this node since."""
        token = None
        try:
            token = self._api.issue_node_key(node["id"], idempotency_key=self._pending.singles[node["id"]][0])
        except ApiError as refusal:
            if refusal.code != "node_key_revoked":
                raise
        if token:
            self._write([Key(node["id"], token, node.get("name", ""))])
        del self._pending.singles[node["id"]]
        self._pending.save()
        return bool(token)

    def _write(self, keys: Sequence[Key]) -> None:
        keys = [key for key in keys if not self._file.holds(key)]
        replaced = [key for key in keys if self._file.lines[key.node_id]]
        try:
            self._file.add(keys)
        except KeysNotWritten as failure:
            # Without a key, a node gets one from any later run, also into another file. If this fails, the note holds.
            unwritten = keys[failure.kept :]
            with suppress(TamperlineError):
                for key in with_progress(unwritten, "Revoking the keys that were not written", len(unwritten)):
                    self._api.revoke_node_key(key.node_id)
            raise
        self.added += len(keys)
        for key in replaced:
            warn(f"node {key.node_id} has a new key; its earlier line in {self._file.path} no longer works")
        if doubled := [
            f"{key.name}: now {key.node_id}, earlier {', '.join(sorted(others))}"
            for key in keys
            if (others := self._file.namesakes(key) - self._active)
        ]:
            advice = "remove the line of a node that was deleted or retired, since its key no longer works"
            warn(f"{self._file.path} has earlier lines with these names; {advice}:", some(doubled))

    def _settle(self, batch: Batch) -> None:
        self._pending.batches.remove(batch)
        self._pending.save()
