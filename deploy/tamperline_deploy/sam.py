"""Building, and having sam upload the build and prepare a change set."""

import json
import os
import re
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from tamperline_deploy.options import Options
from tamperline_deploy.plan import Plan
from tamperline_terminal.errors import CommandError


def build(options: Options) -> None:
    if subprocess.run(options.build_command, env=_environment(), stdin=subprocess.DEVNULL, check=False).returncode:
        raise CommandError("the build failed; nothing was deployed")


def prepare_change_set(plan: Plan, parameters: Mapping[str, str]) -> str | None:
    """Its ARN, or None if nothing would change. sam keeps the stack's value for each parameter that is left out."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "parameters.yaml"
        # sam unquotes a value from a file twice: for the file, and for the option that names it.
        encoded = {name: _quoted(_quoted(value)) for name, value in parameters.items()}
        file.write_text("".join(f'{name}: "{_escaped(value)}"\n' for name, value in encoded.items()))
        done = subprocess.run(
            [
                *(plan.options.sam_program, "deploy", "--stack-name", plan.stack.name, *plan.account.flags),
                *("--capabilities", "CAPABILITY_IAM", "--no-fail-on-empty-changeset", *plan.options.sam_arguments),
                *("--no-execute-changeset", "--no-confirm-changeset", "--output", "json"),
                *(("--parameter-overrides", f"file://{file}") if parameters else ()),
            ],
            env=_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
            check=False,
        )
    records = [json.loads(line) for line in done.stdout.splitlines() if line.startswith('{"type": "result"')]
    match records[-1:]:
        case [{"status": "no_changes"}] if not done.returncode:
            return None
        case [{"status": "changeset_created", "changeset_id": str(arn)}] if not done.returncode:
            return arn
        case [{"error": {"message": str(message)}}]:
            raise CommandError("sam could not prepare the changes", details=message.splitlines())
    raise CommandError("sam could not prepare the changes")


def _quoted(value: str) -> str:
    """sam takes off one pair of quotes, and then the backslash before each space and quote."""
    return '"' + re.sub(r"""[ "']""", r"\\\g<0>", value) + '"'


def _escaped(value: str) -> str:
    """For YAML's double quotes, in ASCII, which sam reads alike in every locale."""
    return re.sub(r"[^!#-\[\]-~]", lambda found: f"\\U{ord(found[0]):08x}", value)


def _environment() -> dict[str, str]:
    """Without the variables of make's command line: each make that the build starts would expand their `$` again."""
    return {name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "MAKEOVERRIDES")}
