"""10,000 nodes report at once, to one Domain and to a hundred; and pgbench, with this write and the released one."""

import json
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple
from uuid import UUID

from psycopg import sql

from benchmarks import report
from tamperline.chain.actor import Actor
from tamperline.chain.pseudonyms import Pepper
from tamperline.db import schema
from tamperline.db.connection import Connection, connect, one
from tamperline.fleet.placement import Placement
from tamperline.times import now
from tamperline.violations import intake
from tamperline.violations.batch import Batch
from tamperline.violations.report import validate
from tamperline_local import postgres
from tamperline_local.runtime import MAX_WORKERS, Pool
from tamperline_local.template import app_root
from tests.support import system as systems
from tests.support.rig import Rig

NODES = 10_000
WRITERS = 8
_PER_IMPORT = _PER_TURN = 500
_PGBENCH_TURNS, _PGBENCH_SECONDS = 3, 4
_RELEASED_MIGRATIONS = 6

_WRITE = "CALL plexsphere.record_report({}, NULL, NULL, a, b, c, d)"
_RELEASED_WRITE = "PERFORM plexsphere.record_violation_batch({}, NULL, NULL)"


class Fleet(NamedTuple):
    system: systems.System
    domains: list[str]
    tokens: dict[str, str]  # by node


def _enrol(system: systems.System, count: int) -> Fleet:
    """Node n has the id n, and is in Domain n modulo their number."""
    domains, ids = [system.domain() for _ in range(count)], [str(UUID(int=n + 1)) for n in range(NODES)]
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


def _slow_down(db: Connection, delay_ms: int) -> None:
    for setting in (f"commit_delay = {delay_ms * 1000}", "commit_siblings = 0"):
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
    spent, times = [0.0 for _ in fleets], [list[float]() for _ in fleets]
    with ExitStack() as parts:
        turns = [parts.enter_context(_reporting(fleet)) for fleet in fleets]
        for start in range(0, NODES, _PER_TURN):
            for n, turn in enumerate(turns):
                started = time.perf_counter()
                times[n] += turn(start)
                spent[n] += time.perf_counter() - started
    return [(NODES / seconds, ms) for seconds, ms in zip(spent, times, strict=True)]


def _lost(system: systems.System, domains: list[str]) -> int:
    for domain_id in domains:
        verdict = {"complete": False, "segment_to": 0}
        while not verdict["complete"]:
            asked = {"evidence": True, "from_seq": verdict["segment_to"] + 1}
            verdict = systems.expect(system.admin.post(f"/v1/domains/{domain_id}/audit/verify", asked), 200)
            if not verdict["ok"]:
                raise RuntimeError(verdict)
    whole = "batch_id IN (SELECT id FROM outbox_events) AND batch_id IN (SELECT evidence_id FROM audit_entry)"
    return NODES - system.count("node_integrity_violation", whole)


@contextmanager
def _as_released(fleet: Fleet) -> Iterator[str]:
    """A database of release 0.1.0 with the same Domains, nodes and keys."""
    with postgres.scratch_database(fleet.system.rig.server_url) as url, connect(url) as db:
        db.execute("CREATE SCHEMA plexsphere")
        for migration in list(schema.migrations().values())[:_RELEASED_MIGRATIONS]:
            db.execute(migration)
        for table, columns in {
            "audit_chain": "chain_id",
            "domains": "id, slug",
            "nodes": "id, domain_id, project_id, resource_id",
            "node_key": "node_id, secret_hash",
        }.items():
            with db.cursor().copy(f"COPY plexsphere.{table} ({columns}) FROM STDIN") as copy:
                for row in fleet.system.db.execute(f"SELECT {columns} FROM {table}"):
                    copy.write_row(row)
        db.execute("VACUUM ANALYZE")
        yield url


def _pgbench(url: str, keys_of_node: str, write: str) -> Callable[[], float]:
    """The handler's two statements, with one report's real parameters and other ids put into them."""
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
            f" AS $$DECLARE a text; b bigint; c bytea; d bytea; BEGIN {write.format(arguments)}; END$$"
        )
    script = f"""
        \\set n random(1, {NODES})
        SELECT node_id, domain_id FROM plexsphere.{keys_of_node}(lpad(to_hex(:n::int), 32, '0')::uuid) \\gset
        CALL public.write(gen_random_uuid()::text, :node_id, :domain_id);
    """
    options = ["-n", "-M", "extended", "-f", "-", f"-c{WRITERS}", f"-T{_PGBENCH_SECONDS}"]

    def written() -> int:
        with connect(url) as db:
            return int(one(db.execute("SELECT count(*) FROM plexsphere.node_integrity_violation"))[0])

    def turn() -> float:
        before = written()
        output = subprocess.check_output([postgres.binaries() / "pgbench", *options, url], input=script, text=True)
        if written() - before != int(re.findall(r"actually processed: (\d+)", output)[0]):
            raise RuntimeError("pgbench did not write a report in each transaction")
        return float(re.findall(r"tps = ([\d.]+)", output)[0])

    return turn


def _compare(rig: Rig, delay_ms: int) -> None:
    with systems.running(rig) as first, systems.running(rig) as second:
        fleets = [_enrol(first, 1), _enrol(second, 100)]
        labels = [f"{name}, {delay_ms} ms added to each flush" for name in ("1 Domain", "100 Domains")]
        for fleet in fleets:
            _slow_down(fleet.system.db, delay_ms)
        results = _report_all(fleets)
        for label, fleet, (rate, times) in zip(labels, fleets, results, strict=True):
            report.target(f"{label}: lost", _lost(fleet.system, fleet.domains), at_most=0, unit="")
            latency = f"p50 {report.percentile(times, 50):.0f} ms, p99 {report.percentile(times, 99):.0f} ms"
            report.figure(f"{label}: reports a second", f"{rate:,.0f} ({latency})")

        with _as_released(fleets[0]) as released, connect(released) as db:
            _slow_down(db, delay_ms)
            jobs = [_pgbench(each.system.database_url, "sealed_keys_of_node", _WRITE) for each in fleets]
            jobs.append(_pgbench(released, "keys_of_node", _RELEASED_WRITE))
            turns = [[job() for job in jobs] for _ in range(_PGBENCH_TURNS)]
    rates = [statistics.median(each) for each in zip(*turns, strict=True)]
    for label, rate in zip([*labels, f"{labels[0]}, the released write"], rates, strict=True):
        report.figure(f"{label}: pgbench", f"{rate:,.0f}")
    if delay_ms:
        report.target("reports a second: 1 Domain / 100 Domains", results[0][0] / results[1][0], at_least=0.85)
        report.target("pgbench on one chain: this write / the released one", rates[0] / rates[2], at_least=4)


def run(rig: Rig) -> None:
    for delay_ms in (0, 5):
        _compare(rig, delay_ms)
