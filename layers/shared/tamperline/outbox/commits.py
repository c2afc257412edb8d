"""Announcing what an invocation has committed, by a path that avoids the database.

It is one message to a topic, which hands the receipts to the audit function, and wakes those that have work: the
relay, and the sources function.
"""

import json
import time
from collections.abc import Sequence
from typing import NamedTuple, Self
from uuid import UUID

from tamperline import aws
from tamperline.db.connection import Commits, Receipt
from tamperline.settings import Settings
from tamperline.telemetry import log_failure, measure

_RECEIPTS_PER_MESSAGE = 500  # under what SNS takes, even with the longest names
_WAKES_RELAY = {"wake": {"DataType": "String", "StringValue": "relay"}}
_WAKES_SOURCES = {"fetch": {"DataType": "String", "StringValue": "packages"}}


class CommitSettings(Settings):
    commit_topic: str


class Announcement(NamedTuple):
    at: float
    receipts: Sequence[Receipt]

    def to_text(self) -> str:
        receipts = [(str(chain_id), seq, entry_hash.hex(), about) for chain_id, seq, entry_hash, about in self.receipts]
        return json.dumps({"at": self.at, "receipts": receipts})

    @classmethod
    def parse(cls, text: str) -> Self:
        sent = json.loads(text)
        receipts = [
            Receipt(UUID(chain_id), int(seq), bytes.fromhex(hex_), str(about))
            for chain_id, seq, hex_, about in sent["receipts"]
        ]
        return cls(float(sent["at"]), receipts)


def announce(settings: CommitSettings, commits: Commits) -> None:
    """Best effort. What was written is on disk already, and the schedules protect and publish what this misses."""
    receipts = commits.receipts
    wakes = (_WAKES_RELAY if commits.has_events else {}) | (_WAKES_SOURCES if commits.wants_packages else {})
    commits.receipts, commits.has_events, commits.wants_packages = [], False, False
    try:
        while receipts or wakes:
            aws.client("sns", timeout=1, attempts=2).publish(  # a NAT may have forgotten the connection
                TopicArn=settings.commit_topic,
                Message=Announcement(time.time(), receipts[:_RECEIPTS_PER_MESSAGE]).to_text(),
                MessageAttributes=wakes,
            )
            receipts, wakes = receipts[_RECEIPTS_PER_MESSAGE:], {}
    except Exception as error:  # noqa: BLE001
        measure("ProtectionLags")
        measure("RelayWakeFailures", int("wake" in wakes))
        log_failure("could not announce a commit", error)
