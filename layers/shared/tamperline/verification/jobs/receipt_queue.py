"""What the audit function does with its queue: keep the writers' receipts, and sign the chains that they are about.

A checkpoint can never be deleted, so a chain gets at most one in `SIGNING_SECONDS`. If it must wait, a delayed message
to the same queue brings it back. Its receipts protect it meanwhile.
"""

import json
import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import UUID

from tamperline import aws
from tamperline.db.connection import Database
from tamperline.outbox.commits import Announcement
from tamperline.settings import Settings
from tamperline.state_bucket import Document
from tamperline.telemetry import log_failure, measure
from tamperline.times import Clock, countdown
from tamperline.verification.divergence import Divergence
from tamperline.verification.jobs import chain_tasks
from tamperline.verification.jobs.alarm import Alarm
from tamperline.verification.stores.receipts import StoredReceipt
from tamperline.verification.stores.trusted_stores import TrustedStores

SIGNING_SECONDS = 35  # Lambda may take 20 more to hand over a lone message
_TURN_SECONDS = 5
_WORK_SECONDS = 15  # after which the remaining chains are put off, so that the next receipts are not kept waiting


class QueueSettings(Settings):
    receipt_queue: str


@dataclass
class ReceiptQueue:
    settings: QueueSettings
    database: Database
    stores: TrustedStores
    alarm: Alarm

    def take(self, records: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """Receipts are stored first, and without the database. If that fails, the whole batch comes again."""
        by_chain, put_off, unreadable = _read(records)
        try:
            due = [chain_id for chain_id, new in by_chain.items() if self._keep(chain_id, new, chain_id in put_off)]
            seconds_left = countdown(_WORK_SECONDS)
            for chain_id in due:
                if seconds_left() <= 0:
                    self._come_back(chain_id, 0, was_put_off=True)
                elif not self._protect(chain_id, countdown(_TURN_SECONDS)):
                    measure("ProtectionLags")
                    self._come_back(chain_id, SIGNING_SECONDS)
        except Exception:
            measure("ProtectionLags")
            raise
        return {"batchItemFailures": [{"itemIdentifier": each} for each in unreadable]}

    def _keep(self, chain_id: UUID, new: list[StoredReceipt], was_put_off: bool) -> bool:
        """Tells whether it is this invocation's turn to sign. If it is nobody's yet, a timer is set."""
        now = time.time()

        def pace(stored: Document) -> Document:
            if not new and not stored.get("receipts"):
                return {}
            must_wait = now < stored.get("due_at", 0) <= now + 2 * SIGNING_SECONDS and not was_put_off
            return {"has_timer": True} if must_wait else {"due_at": now + SIGNING_SECONDS, "has_timer": False}

        before = self.stores.receipts.add(chain_id, new, pace)
        paced = pace(before)
        if paced.get("has_timer") and not before["has_timer"]:
            self._come_back(chain_id, before["due_at"] - now + 1)
        return "due_at" in paced

    def _protect(self, chain_id: UUID, seconds_left: Clock) -> bool:
        """Tells whether there is nothing to come back for: the chain is signed, or its divergence is reported."""
        try:
            anchors, db = self.stores.anchors_of(chain_id), self.database.connection()
            task = partial(chain_tasks.verify_and_sign, db, self.stores, anchors, seconds_left)
            outcome = chain_tasks.run_and_save_progress(db, self.stores, self.alarm, anchors, task)
        except Exception as error:  # noqa: BLE001
            log_failure(f"could not sign chain {chain_id}", error)
            self.database.close()
            return False
        return isinstance(outcome, Divergence) or outcome.at_top

    def _come_back(self, chain_id: UUID, seconds: float, *, was_put_off: bool = False) -> None:
        aws.client("sqs").send_message(
            QueueUrl=self.settings.receipt_queue,
            MessageBody=json.dumps({"sign": str(chain_id), "was_put_off": was_put_off}),
            DelaySeconds=math.ceil(seconds),
        )


def _read(records: Sequence[Mapping[str, Any]]) -> tuple[dict[UUID, list[StoredReceipt]], set[UUID], list[str]]:
    """Each chain's new receipts, the chains that were put off in their turn, and the messages that make no sense."""
    by_chain: dict[UUID, list[StoredReceipt]] = defaultdict(list)
    put_off, unreadable = set(), []
    for record in records:
        try:
            if "sign" in (timer := json.loads(record["body"])):
                by_chain.setdefault(chain_id := UUID(timer["sign"]), [])
                put_off |= {chain_id} if timer["was_put_off"] else set()
                continue
            announcement = Announcement.parse(record["body"])
            for chain_id, seq, entry_hash, about in announcement.receipts:
                by_chain[chain_id].append(StoredReceipt(seq, entry_hash, announcement.at, about))
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            log_failure("could not read a message from the queue", error)
            unreadable.append(record["messageId"])
    return by_chain, put_off, unreadable
