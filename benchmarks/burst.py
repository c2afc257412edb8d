"""A whole fleet reports at once, to one Domain and to a hundred, on a slow disk; and pgbench on one chain."""

import json
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple
from uuid import UUID

from psycopg import sql

from benchmarks import timing
from benchmarks.bench import Bench
from tamperline.chain.actor import Actor
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, connect
from tamperline.fleet.placement import Placement
from tamperline.times import now
from tamperline.violations import intake
from tamperline.violations.batch import Batch
from tamperline.violations.report import validate
from tamperline_local import postgres
from tamperline_local.runtime import MAX_WORKERS, Pool
from tamperline_local.template import app_root
from tests.support import system as systems

NODES, DOMAINS, WRITERS = 4000, 100, 8
FLUSH_DELAY_MS = 5  # as Aurora's storage
_PER_IMPORT = _PER_TURN = 500
_PGBENCH_SECONDS = 6


class Fleet(NamedTuple):
    system: systems.System
    domains: list[str]
    tokens: dict[str, str]  # by node


def _enrol(system: systems.System, size: int, count: int) -> Fleet:
    """Node n has the id n, and is in Domain n modulo `count`."""
    domains, ids = [system.domain() for _ in range(count)], [str(UUID(int=n + 1)) for n in range(size)]
    tokens = dict.fromkeys(ids, "")
    for position, domain_id in enumerate(domains):
        own = ids[position::count]
        for start in range(0, len(own), _PER_IMPORT):
            nodes = [{"id": each} for each in own[start : start + _PER_IMPORT]]
            body = {"domain_id": domain_id, "nodes": nodes, "issue_keys": True}
            imported = systems.expect(system.admin.post("/v1/fleet/nodes", body), 200)["items"]
            tokens |= {each["id"]: each["token"] for each in imported}
    system.db.execute("VACUUM ANALYZE")
    return Fleet(system, domains, tokens)


def _slow_down_flushes(db: Connection) -> None:
    for setting in (f"commit_delay = {FLUSH_DELAY_MS * 1000}", "commit_siblings = 0"):
        db.execute(f"ALTER DATABASE {db.info.dbname} SET {setting}")


@contextmanager
def _reporting(fleet: Fleet) -> Iterator[Callable[[int], list[float]]]:
    """The real handler in worker processes, announcing as ever. A call is one turn, and gives each request's ms."""
    system, nodes = fleet.system, list(fleet.tokens.items())
    sample = (app_root() / "events" / "ingest.report.202.json").read_text()
    function = system.rig.template.functions["IngestFunction"]
    environment = system.rig.environment | system.variables(function.name)
    with ExitStack() as parts, ThreadPoolExecutor(WRITERS) as threads:
        log = system.rig.folder.logs / "burst.log"
        pools = [parts.enter_context(closing(Pool(function, environment, log))) for _ in range(WRITERS // MAX_WORKERS)]

        def send(writer: int, node_id: str, token: str, expected: int = 202) -> float:
            event: Any = json.loads(sample.replace("NODE_KEY", token))
            event["pathParameters"]["id"] = node_id
            started = time.perf_counter()
            if (answer := pools[writer % len(pools)].invoke(event))["statusCode"] != expected:
                raise RuntimeError(answer["body"])
            return (time.perf_counter() - started) * 1000

        def turn(start: int) -> list[float]:
            waiting = iter(nodes[start : start + _PER_TURN])
            shares = threads.map(lambda writer: [send(writer, *node) for node in waiting], range(WRITERS))
            return [ms for share in shares for ms in share]

        # A report to another node's path is refused, but warms all that a report needs.
        list(threads.map(lambda writer: send(writer, nodes[0][0], nodes[1][1], 403), range(WRITERS)))
        yield turn


def _report_all(fleets: list[Fleet]) -> list[tuple[float, list[float]]]:
    """Each fleet's rate and times. They take turns, so that drift hits all alike."""
    size = len(fleets[0].tokens)
    spent, times = [0.0 for _ in fleets], [list[float]() for _ in fleets]
    with ExitStack() as parts:
        turns = [parts.enter_context(_reporting(fleet)) for fleet in fleets]
        for start in range(0, size, _PER_TURN):
            for n, turn in enumerate(turns):
                started = time.perf_counter()
                times[n] += turn(start)
                spent[n] += time.perf_counter() - started
    return [(size / seconds, ms) for seconds, ms in zip(spent, times, strict=True)]


def _count_lost(fleet: Fleet) -> int:
    """Reports that lack their row, their alert or their entry. Every chain must verify."""
    system = fleet.system
    for domain_id in fleet.domains:
        verdict = {"complete": False, "segment_to": 0}
        while not verdict["complete"]:
            asked = {"evidence": True, "from_seq": verdict["segment_to"] + 1}
            verdict = systems.expect(system.admin.post(f"/v1/domains/{domain_id}/audit/verify", asked), 200)
            if not verdict["ok"]:
                raise RuntimeError(verdict)
    whole = "batch_id IN (SELECT id FROM outbox_events) AND batch_id IN (SELECT evidence_id FROM audit_entry)"
    return len(fleet.tokens) - system.count("node_integrity_violation", whole)


def _pgbench_rate(fleet: Fleet, seconds: int) -> float:
    """The handler's two statements, with one report's real parameters and other ids put into them."""
    url = fleet.system.database_url
    batch, node, domain = (str(UUID(int=int(digit * 32, 16))) for digit in "abc")
    violations = validate([systems.violation(expected_checksum=systems.checksum("good"))])
    actor = Actor(f"node:{node}", batch, Pepper("p" * 32), "192.0.2.10", "curl/8.5.0")
    with connect(url) as db:
        real = intake.arguments(
            db, Batch(UUID(batch), Placement(node, node, node, domain), now(), violations), actor, None
        )
        row = json.loads(real.evidence)["violations"][0][0]

        def mine(text: str) -> str:
            literal = sql.quote(text.replace(row, batch))
            return f"replace(replace(replace({literal}, '{batch}', p_batch), '{node}', p_node), '{domain}', p_domain)"

        evidence, entry = (f"textsend({mine(each.decode())})" for each in (real.evidence, real.canonical))
        arguments = f"{evidence}, {mine(real.alert)}::jsonb, {entry}, {sql.quote(real.side_data)}::jsonb"
        db.execute(
            "CREATE PROCEDURE public.write(p_batch text, p_node text, p_domain text) LANGUAGE plpgsql"
            " AS $$DECLARE a text; b bigint; c bytea; d bytea;"
            f" BEGIN CALL plexsphere.record_report({arguments}, NULL, NULL, a, b, c, d); END$$"
        )
    script = f"""
        \\set n random(1, {len(fleet.tokens)})
        SELECT node_id, domain_id FROM plexsphere.sealed_keys_of_node(lpad(to_hex(:n::int), 32, '0')::uuid) \\gset
        CALL public.write(gen_random_uuid()::text, :node_id, :domain_id);
    """
    options = ["-n", "-M", "extended", "-f", "-", f"-c{WRITERS}", f"-T{seconds}"]
    before = fleet.system.count("node_integrity_violation")
    output = subprocess.check_output([postgres.binaries() / "pgbench", *options, url], input=script, text=True)
    written = fleet.system.count("node_integrity_violation") - before
    if written != int(re.findall(r"actually processed: (\d+)", output)[0]):
        raise RuntimeError("pgbench did not write a report in each transaction")
    return float(re.findall(r"tps = ([\d.]+)", output)[0])


def run(bench: Bench) -> None:
    with systems.running(bench.rig) as first, systems.running(bench.rig) as second:
        size = bench.scaled(NODES)
        fleets = [_enrol(first, size, 1), _enrol(second, size, bench.scaled(DOMAINS))]
        for fleet in fleets:
            _slow_down_flushes(fleet.system.db)
        (one_domain, times), (many_domains, _) = _report_all(fleets)
        what = f"{NODES:,} nodes report at once"
        bench.ratio(f"{what}: to one Domain ÷ to {DOMAINS}", one_domain, many_domains, "a second", at_least=0.85)
        latency = f"{timing.percentile(times, 50):.0f} ms, {timing.percentile(times, 99):.0f} ms"
        bench.figure("Those to one Domain: p50 and p99", latency)
        bench.amount("Reports that were lost", sum(map(_count_lost, fleets)), at_most=0)
        rate = _pgbench_rate(fleets[0], bench.scaled(_PGBENCH_SECONDS))
        bench.figure("Reports that one chain takes from pgbench", f"{rate:,.0f} a second")
