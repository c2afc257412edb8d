"""Each built function's first answer beside loading the libraries that it cannot do without, on Python 3.13."""

import json
import os
import statistics
import subprocess
from typing import Any, NamedTuple

from benchmarks.bench import Bench
from tamperline_local import spicedb as local_spicedb
from tamperline_local.template import app_root
from tests.support import lambda_runtime, samples, spicedb
from tests.support import system as systems

ROUNDS = 5
_CORE = (
    "from aws_lambda_powertools import Logger, Metrics; import urllib3; from pydantic import BaseModel, TypeAdapter;"
)
_CORE += "from pydantic import Field; TypeAdapter(int);"  # pydantic loads most of itself only for the first schema
_STORE = (
    _CORE
    + "import botocore.session, psycopg; aws = botocore.session.get_session(); aws.create_client('secretsmanager');"
)
_TOKENS = _STORE + "import jwt, cryptography.fernet;"
_SPICEDB = "import authzed.api.v1;"
# The function, its first event, and what it cannot do without for that.
CASES = {
    "IngestFunction": ("ingest.report.202", _STORE + "aws.create_client('sns');"),
    "HeartbeatFunction": ("heartbeat.alive.200", _STORE),
    "TriageFunction": ("triage.list.200", _TOKENS + "aws.create_client('sns');"),
    "AuditFunction": ("audit.verify.200", _TOKENS + "aws.create_client('s3');"),
    "AdminFunction": ("admin.health.200", _TOKENS),
    "ConsoleFunction": ("console.auth-config.200", _CORE),
    "RelayFunction": ("outbox_relay.wake", _STORE + "aws.create_client('events');"),
    "NotifyFunction": ("notify.queue", _TOKENS + "aws.create_client('s3');"),
    "SourcesFunction": ("sources.list.200", _TOKENS + "import pysequoia, rpm_rs, zstandard, debian.deb822;"),
    "MigrateFunction": ("migrate.create", _STORE),
}
_TIMED = """
import json, re, sys, time, types
event, started, result = json.load(sys.stdin), time.perf_counter(), None
{}
took, peak = time.perf_counter() - started, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([took, peak / 1024, result]))
"""
_INVOKE = """
context = types.SimpleNamespace(aws_request_id="1", get_remaining_time_in_millis=lambda: 60000)
from {}.app import handler
result = handler(event, context)
"""


class ColdStart(NamedTuple):
    seconds: float
    seconds_of_libraries: float
    peak_megabytes: float


def _measure(system: systems.System, name: str, libraries: str, rounds: int) -> ColdStart:
    runs: dict[str, list[Any]] = {"function": [], "libraries": []}

    def start(kind: str, code: str, event: object) -> Any:
        output = subprocess.check_output(
            [lambda_runtime.PYTHON, "-c", _TIMED.format(code)],
            input=json.dumps(event).encode(),
            env=lambda_runtime.environment(system, name),
            cwd=lambda_runtime.BUILD / name,
        )
        runs[kind].append(json.loads(output.splitlines()[-1]))
        return runs[kind][-1][2]

    code = _INVOKE.format(system.rig.template.functions[name].package)
    for _ in range(rounds):
        samples.check(
            system, app_root() / "events" / f"{CASES[name][0]}.json", lambda _, event: start("function", code, event)
        )
        start("libraries", libraries, None)
    ours, theirs = (statistics.median(run[0] for run in runs[kind]) for kind in runs)
    return ColdStart(ours, theirs, max(run[1] for run in runs["function"]))


def run(bench: Bench) -> None:
    rounds, functions, starts = bench.scaled(ROUNDS), bench.rig.template.functions, {}
    with systems.running(bench.rig) as system:
        for name, (_, libraries) in CASES.items():
            starts[functions[name].package] = _measure(system, name, libraries, rounds)
    os.environ["SPICEDB_LIBRARY_PATH"] = str(local_spicedb.library())
    with systems.running(bench.rig) as system, spicedb.running(bench.rig) as engine:
        engine.attach(system)
        for name in ("TriageFunction", "AuditFunction", "AdminFunction"):
            starts[f"{functions[name].package} with SpiceDB"] = _measure(
                system, name, CASES[name][1] + _SPICEDB, rounds
            )
    times = {name: (start.seconds, start.seconds_of_libraries) for name, start in starts.items()}
    bench.ratios("Each function's cold start ÷ loading its libraries", times, "s", at_most=1.2)
    peak = max(start.peak_megabytes for start in starts.values())
    bench.amount("Peak memory in a cold start", peak, "MB", at_most=192)
