"""What a quiet host that scans each hour adds to the database in a day, with indexes and audit entries."""

import random
from datetime import timedelta
from unittest import mock
from uuid import UUID

from benchmarks.bench import Bench, say
from tamperline.chain.actor import WATCH, Actor
from tamperline.fleet.placement import Placement
from tamperline.scans import intake, vouching
from tamperline.scans.continuity import Sent
from tamperline.times import now
from tests.support import system as systems
from tests.support.scans import Scanner, state

_WARM_UP_DAYS, _DAYS = 2, 6
_SIZES = """
    SELECT relname, pg_total_relation_size(oid) FROM pg_class
    WHERE relnamespace = 'plexsphere'::regnamespace AND relkind = 'r'
"""


def run(bench: Bench) -> None:
    """Below the handler, so that the clock can be moved. A vacuum each day stands for autovacuum."""
    count, dice = bench.scaled(200), random.Random(0)
    with systems.running(bench.rig) as system:
        db, domain_id = system.db, system.domain()
        actor, hosts = Actor(WATCH, systems.new_id(), system.pepper), []
        for node in (system.node(domain_id) for _ in range(count)):
            hosts.append((Placement(node.id, node.resource_id, node.project_id, domain_id), Scanner()))
        db.execute("SET synchronous_commit = off")
        midnight, sizes = now().replace(hour=0, minute=0, second=0), []

        with mock.patch.object(intake, "now") as clock, mock.patch.object(vouching, "now", clock):
            for day in range(_WARM_UP_DAYS + _DAYS):
                for hour in range(24):
                    for node, scanner in hosts:
                        # A timer's random delay leaves the times hard to compress.
                        clock.return_value = midnight + timedelta(days=day, hours=hour, seconds=dice.randrange(600))
                        record = scanner.record(ended=state(node.node_id))
                        intake.record(db, node, [Sent(record, scanner.setup, 0)], "", None, actor=actor)
                        scanner.waiting = ()
                    clock.reset_mock()
                    while vouching.vouch_for_some(db, UUID(domain_id), actor):
                        pass
                db.execute("VACUUM")
                sizes.append(dict(db.execute(_SIZES).fetchall()))
        db.execute("RESET synchronous_commit")
        if system.count("scan_day") != count * (len(sizes) - 1) or system.count("node_integrity_violation"):
            raise RuntimeError("the hosts were not quiet, or their days were not vouched for")
    before, after = sizes[_WARM_UP_DAYS - 1], sizes[-1]
    growth = {table: (size - before[table]) / count / _DAYS for table, size in after.items() if size != before[table]}
    say("    " + ", ".join(f"{table} {size:.0f}" for table, size in growth.items()))
    bench.amount(
        "What a quiet host that scans hourly adds to the database in a day", sum(growth.values()), "bytes", at_most=300
    )
