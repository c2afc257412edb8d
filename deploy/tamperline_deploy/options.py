"""What was asked for: make's variables, and the options of `sam deploy` in ARGS."""

import argparse
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tamperline_terminal.errors import CommandError

SKIPPABLE_CHECKS = ("quota", "engine", "zones", "variables", "issuer", "plan", "replacement")
_REFUSED = {
    "--guided": "it would replace the stack's values by the template's defaults",
    "--template-file": "only template.yaml is checked and built",
    "--save-params": "keep the parameters in a PARAMETERS_FILE",
    "--config-file": "give its options in ARGS, and its parameters in a PARAMETERS_FILE",
    "--config-env": "give its options in ARGS, and its parameters in a PARAMETERS_FILE",
    "--express": "the migration needs a database that is ready",
    "--max-wait-duration": "it waits until CloudFormation has finished",
    "--output": "it prints text only",
}
_ALIASES = {"--guided": ["-g"], "--template-file": ["--template", "-t"]}
_SAM_CONFIGS = ("samconfig.toml", "samconfig.yaml", "samconfig.yml")


@dataclass(frozen=True)
class Options:
    stack: str
    parameters: str
    parameters_file: str
    make_variables: Sequence[str]  # the names of those on make's command line
    profile: str | None
    region: str | None
    confirm: bool
    execute: bool
    on_failure: str
    skipped_checks: Sequence[str]
    sam_program: str
    sam_arguments: Sequence[str]
    build_command: Sequence[str]


def read_options(arguments: Sequence[str], environ: Mapping[str, str]) -> Options:
    own, sam_arguments = _parser().parse_known_args(arguments)
    for flag, reason in _REFUSED.items():
        if vars(own)[flag] is not None:
            raise CommandError(f"make deploy does not take {flag}: {reason}")
    for name in _SAM_CONFIGS:
        if Path(name).exists():  # sam would take its profile from there, and deploy where nothing was checked
            raise CommandError(
                f"make deploy does not read {name}",
                details=["Give its options in ARGS, and its parameters in a PARAMETERS_FILE. Then remove it."],
            )
    sam_arguments += ["--s3-bucket", own.s3_bucket] if own.s3_bucket else ["--resolve-s3"]
    return Options(
        stack=own.stack_name or environ["DEPLOY_STACK"],
        parameters=" ".join([environ["DEPLOY_PARAMETERS"], *own.parameter_overrides]),
        parameters_file=environ["DEPLOY_PARAMETERS_FILE"],
        make_variables=environ.get("DEPLOY_NAMES", "").split(),
        profile=own.profile,
        region=own.region,
        confirm=own.confirm_changeset,
        execute=not own.no_execute_changeset,
        on_failure=own.on_failure or ("DO_NOTHING" if own.disable_rollback else "ROLLBACK"),
        skipped_checks=own.skip_check,
        sam_program=environ["DEPLOY_SAM"],
        sam_arguments=sam_arguments,
        build_command=shlex.split(environ["DEPLOY_BUILD"]),
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="make deploy ARGS=...", epilog="Any other option goes to `sam deploy`.", allow_abbrev=False
    )
    for flag in ("--profile", "--region", "--stack-name", "--s3-bucket"):
        parser.add_argument(flag)
    parser.add_argument("--parameter-overrides", nargs="+", action="extend", default=[])
    parser.add_argument("--confirm-changeset", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--no-execute-changeset", action="store_true")
    parser.add_argument("--disable-rollback", action=argparse.BooleanOptionalAction)
    parser.add_argument("--on-failure", choices=("ROLLBACK", "DELETE", "DO_NOTHING"))
    parser.add_argument("--skip-check", action="append", default=[], choices=SKIPPABLE_CHECKS)
    for flag in _REFUSED:
        parser.add_argument(flag, *_ALIASES.get(flag, ()), dest=flag, nargs="*", help=argparse.SUPPRESS)
    return parser
