"""The end of a canary's way: once the inbox has its message, its violation is resolved.

The relay does that, since the notify function may not decide on a violation.
"""

from contextlib import suppress
from dataclasses import replace

from tamperline.chain.actor import DOCTOR, Actor
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet import canary
from tamperline.ids import RESERVED_DOMAIN
from tamperline.violations import store, triage
from tamperline.violations.filters import Filter
from tamperline.violations.lifecycle import Action, StoredViolation

INBOX_ID = canary.NODE_ID  # of the destination that takes the canaries' messages
SELECT_CANARIES = f"""
    {store.SELECT} WHERE domain_id = '{RESERVED_DOMAIN}' AND node_id = '{canary.NODE_ID}'
    AND artifact_id = '{canary.ARTIFACT_ID}'
"""
_TOLD = "SELECT subject_id FROM plexsphere.told WHERE domain_id = %s AND destination_id = %s"
_REASON = "The canary of `tamperline doctor`. Nothing has changed on any host."


def resolve_told(db: Connection, actor: Actor) -> None:
    change = triage.Change(Action.RESOLVE, _REASON, replace(actor, subject=DOCTOR), acknowledge_first=True)
    for (group_id,) in db.execute(_TOLD, (RESERVED_DOMAIN, INBOX_ID)).fetchall():
        where, params = Filter(group=group_id, status="open").of_reports()
        for row in db.execute(f"{SELECT_CANARIES} AND {where}", params).fetchall():
            with suppress(Refusal):  # another invocation was quicker
                triage.transition(db, StoredViolation(*row), change)
