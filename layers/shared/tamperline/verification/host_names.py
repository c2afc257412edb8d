"""Saying which host a divergence is about. The answer is only shown, so the database need not be trusted for it."""

from contextlib import suppress
from uuid import UUID

import psycopg

from tamperline.chain import reader
from tamperline.db.connection import Connection
from tamperline.fleet import node_store
from tamperline.ids import parse_uuid
from tamperline.verification.divergence import Cause, Divergence


def name_the_host(db: Connection, chain_id: UUID, divergence: Divergence) -> None:
    with suppress(psycopg.Error):
        is_about_its_entry = divergence.cause is Cause.EVIDENCE_ALTERED and not divergence.about
        if is_about_its_entry and (entry := reader.get(db, chain_id, divergence.seq)) and entry.object_type == "node":
            divergence.node_id = parse_uuid(entry.object_id or "")
        if node_id := divergence.node_id:
            names = node_store.names_of_deleted(db, chain_id, [node_id]) | node_store.names(db, [chain_id], [node_id])
            divergence.node_name = (names.get(node_id) or "")[: node_store.MAX_NAME] or None
