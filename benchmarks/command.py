"""Each kind of command, as a process, beside one that loads only the libraries that it cannot do without."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import timing
from benchmarks.bench import Bench
from tamperline_local.template import app_root
from tests.support import system as systems
from tests.support import wire
from tests.support.process import COMMAND

ROUNDS = 9
_SAMPLE = app_root() / "tests" / "data" / "v0.1.0"
_TYPER = "import typer;"
# Typer loads pydantic to read any option that takes a value.
_OPTIONS = _TYPER + "app = typer.Typer(); app.command()(lambda limit=50: None); app([], standalone_mode=False);"
_HTTP = "import httpx; httpx.Client();"
_CRYPTOGRAPHY = "from cryptography.hazmat.primitives import serialization;"


def run(bench: Bench) -> None:
    with systems.running(bench.rig) as system, wire.running(system) as front, tempfile.TemporaryDirectory() as scratch:
        node = system.node()
        node.violation_id()
        watched = Path(scratch, "tool")
        watched.touch()
        environment = os.environ | {
            "XDG_STATE_HOME": scratch,
            "TAMPERLINE_URL": front.url,
            "TAMPERLINE_TOKEN": system.admin.token,
            "TAMPERLINE_NODE_KEY": node.caller.token,
        }
        start = partial(subprocess.run, env=environment, check=True, capture_output=True)
        times = {}
        for name, arguments, libraries in [
            ("--help", [], _TYPER),
            ("--version", [], _TYPER),
            ("whoami", [], _TYPER + _HTTP),
            ("violations list", [], _OPTIONS + _HTTP),
            ("nodes list", [], _OPTIONS + _HTTP),
            ("audit list", ["--platform"], _OPTIONS + _HTTP),
            ("scan", ["--binary", watched], _OPTIONS + _HTTP),
            ("audit verify-file", [_SAMPLE / "export.ndjson", "--key", _SAMPLE / "key.pem"], _OPTIONS + _CRYPTOGRAPHY),
            ("token", ["admin", "--data-dir", bench.rig.folder.path], _OPTIONS + _CRYPTOGRAPHY + "import jwt;"),
        ]:
            jobs = {
                "command": partial(start, [COMMAND, *name.split(), *arguments]),
                "libraries": partial(start, [sys.executable, "-c", libraries]),
            }
            ms = timing.medians(jobs, bench.scaled(ROUNDS))  # a median needs no warm-up
            times[f"`{name}`"] = ms["command"], ms["libraries"]
    bench.ratios("Each of nine commands ÷ loading its libraries", times, "ms", at_most=1.3)
