"""What was asked for: make's variables, and the options of `sam deploy` in ARGS."""

import argparse
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from tamperline_deploy.files import read_toml, read_yaml
from tamperline_terminal.errors import CommandError

SKIPPABLE = ("quota", "engine", "zones", "variables", "issuer", "plan", "replacement")
_REFUSED = {
    "--guided": "it would replace the stack's values by the template's defaults",
    "--template-file": "only template.yaml is checked and built",
    "--save-params": "keep the parameters in a PARAMETERS_FILE",
    "--express": "the migration needs a database that is ready",
    "--max-wait-duration": "it waits until CloudFormation has finished",
    "--output": "it prints text only",
}
_ALIASES = {"--guided": ["-g"], "--template-file": ["--template", "-t"]}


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
    skipped: Sequence[str]
    sam: str
    for_sam: Sequence[str]
    build: Sequence[str]


def read_options(arguments: Sequence[str], environ: Mapping[str, str]) -> Options:
    own, for_sam = _parser().parse_known_args(arguments)
    for flag, reason in _REFUSED.items():
        if vars(own)[flag] is not None:
            raise CommandError(f"make deploy does not take {flag}: {reason}")
    saved = _saved_by_sam(own.config_file, own.config_env or "default")
    words = " ".join([environ["DEPLOY_PARAMETERS"], *own.parameter_overrides]).strip()
    if not words and not environ["DEPLOY_PARAMETERS_FILE"]:  # as in sam, the command line replaces all that are saved
        overrides = saved.get("parameter_overrides", "")
        words = " ".join(map(str, overrides)) if isinstance(overrides, list) else str(overrides)
    bucket = own.s3_bucket or saved.get("s3_bucket")
    for_sam += ["--s3-bucket", bucket] if bucket else ["--resolve-s3"]
    for_sam += ["--config-file", str(Path(own.config_file).resolve())] if own.config_file else []
    for_sam += ["--config-env", own.config_env] if own.config_env else []
    keeps_what_failed = saved.get("disable_rollback") if own.disable_rollback is None else own.disable_rollback
    return Options(
        stack=own.stack_name or environ["DEPLOY_STACK"],
        parameters=words,
        parameters_file=environ["DEPLOY_PARAMETERS_FILE"],
        make_variables=environ.get("DEPLOY_NAMES", "").split(),
        profile=own.profile or saved.get("profile"),
        region=own.region or saved.get("region"),
        confirm=own.confirm_changeset,
        execute=not (own.no_execute_changeset or saved.get("no_execute_changeset")),
        on_failure=own.on_failure or ("DO_NOTHING" if keeps_what_failed else saved.get("on_failure", "ROLLBACK")),
        skipped=own.skip_check,
        sam=environ["DEPLOY_SAM"],
        for_sam=for_sam,
        build=shlex.split(environ["DEPLOY_BUILD"]),
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="make deploy ARGS=...", epilog="Any other option goes to `sam deploy`.", allow_abbrev=False
    )
    for flag in ("--profile", "--region", "--stack-name", "--s3-bucket", "--config-file", "--config-env"):
        parser.add_argument(flag)
    parser.add_argument("--parameter-overrides", nargs="+", action="extend", default=[])
    parser.add_argument("--confirm-changeset", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--no-execute-changeset", action="store_true")
    parser.add_argument("--disable-rollback", action=argparse.BooleanOptionalAction)
    parser.add_argument("--on-failure", choices=("ROLLBACK", "DELETE", "DO_NOTHING"))
    parser.add_argument("--skip-check", action="append", default=[], choices=SKIPPABLE)
    for flag in _REFUSED:
        parser.add_argument(flag, *_ALIASES.get(flag, ()), dest=flag, nargs="*", help=argparse.SUPPRESS)
    return parser


def _saved_by_sam(file: str | None, environment: str) -> dict[str, Any]:
    """sam would take its profile and region from here, so the checks must too."""
    found = [path for path in (Path(f"samconfig.{kind}") for kind in ("toml", "yaml", "yml")) if path.exists()]
    if not file and not found:
        return {}
    path = Path(file) if file else found[0]
    try:
        document = read_toml(path) if path.suffix == ".toml" else yaml.load(read_yaml(path), yaml.CSafeLoader)
        tables = (document or {}).get(environment, {})
        saved = dict(tables.get("global", {}).get("parameters", {}) | tables.get("deploy", {}).get("parameters", {}))
    except (OSError, ValueError, yaml.YAMLError, AttributeError, TypeError, LookupError) as error:
        raise CommandError(f"cannot read {path}: {error}") from None
    for name in ("profile", "region", "s3_bucket", "on_failure"):
        if not isinstance(saved.get(name) or "", str):
            raise CommandError(f"cannot read {path}: {name} takes one text; put it in quotes")
    return saved
