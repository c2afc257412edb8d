"""tamperline scan, and tamperline watch, which takes the same options."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from tamperline.watching import patterns, watch
from tamperline.watching.config import STARTING_POINT
from tamperline.watching.watch import BINARY, HOOK, HOST_KEY, MOST_WORKERS, PATH, Watch
from tamperline_agent import heartbeat, node_key
from tamperline_agent.batches import DEFAULT_MAX_BYTES
from tamperline_agent.options import MaxBytes, NodeKeyFile, SpoolFile
from tamperline_agent.scan import plan, session
from tamperline_agent.scan.names import absolute_name, name_of
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import say

Paths = list[Path] | None
_FROM_HERE = ("./", "../")


def scan_or_watch(
    context: typer.Context,
    path: Annotated[Paths, typer.Option(readable=False, help="Watch a file, or a folder and all below it.")] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Leave out a name, such as '*.log', or a full path.")
    ] = None,
    config: Annotated[Path | None, typer.Option(readable=False, help="A TOML file that says what to watch.")] = None,
    additions: Annotated[
        Path | None,
        typer.Option(
            readable=False,
            envvar="TAMPERLINE_SCAN_ADDITIONS",
            help="The same, beside the Domain's policy or else the starting one. The file may be missing.",
        ),
    ] = None,
    print_config: Annotated[
        bool, typer.Option("--print-config", help="Print such a file for a Linux server, and do not scan.")
    ] = False,
    binary: Annotated[Paths, typer.Option(readable=False, help="Watch a file, following links.")] = None,
    hooks: Annotated[
        Paths, typer.Option(readable=False, help="Watch all files below a folder, following links.")
    ] = None,
    host_key: Annotated[Paths, typer.Option(readable=False, help="Watch an SSH key, or /etc/ssh.")] = None,
    forget: Annotated[Paths, typer.Option(readable=False, help="Stop watching a path, or using a TOML file.")] = None,
    root: Annotated[
        Path | None,
        typer.Option(readable=False, metavar="DIR", help="Scan the tree under DIR, as seen from inside it."),
    ] = None,
    max_file_size: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Report a larger file as unreadable. 2G by default.")
    ] = None,
    max_total_size: Annotated[
        str | None, typer.Option(metavar="SIZE", help="The same for users' large files together. 16G by default.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=MOST_WORKERS, help="Processes that hash. By default up to 4.")
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(envvar="TAMPERLINE_BASELINE", help="Where the digests are kept.")
    ] = None,
    interval: Annotated[
        str | None,
        typer.Option(
            envvar="TAMPERLINE_SCAN_INTERVAL",
            metavar="TIME",
            help="How often you run `scan`, such as 1h; without it, the host counts as silent after 15 minutes. "
            "For `watch`, the pace of its heartbeats, 15m by default.",
        ),
    ] = None,
    node_key_file: NodeKeyFile = None,
    spool: SpoolFile = None,
    max_bytes: MaxBytes = DEFAULT_MAX_BYTES,
    as_json: Json = False,
    last: Annotated[bool, typer.Option("--last", hidden=True)] = False,
) -> None:
    name = context.command.name or ""
    if last and name == "watch":
        raise CommandError("--last is for the scan that follows a watch", Exit.UNCLEAR)
    for each in path or ():
        _check("--path", name_of(each), patterns.check_watched)
    if config and additions:
        raise CommandError("pass either --config or --additions, not both", Exit.UNCLEAR)
    file = config or additions
    named = ((BINARY, binary), (HOOK, hooks), (HOST_KEY, host_key), (PATH, path))
    options = plan.Options(
        watches=[Watch(view, absolute_name(each)) for view, paths in named for each in paths or ()],
        exclude=tuple(map(_exclusion, exclude or ())),
        config=absolute_name(file) if file else None,
        is_config_optional=bool(additions),
        forget=[absolute_name(each) for each in forget or ()],
        limits=_sizes(max_file_size=max_file_size, max_total_size=max_total_size)
        | ({"workers": workers} if workers else {}),
        root=absolute_name(root) if root else None,
        relative=[name_of(each) for _, paths in named for each in paths or () if not each.is_absolute()]
        + [glob for glob in exclude or () if glob.startswith(_FROM_HERE)],
    )
    if print_config:
        if any(options._replace(config=None, is_config_optional=False)) or config or as_json:
            raise CommandError("--print-config does not scan, so pass it alone", Exit.UNCLEAR)
        say(STARTING_POINT.read_text().rstrip())
        return
    seconds = heartbeat.interval_seconds(interval)
    connect = partial(node_key.client, name, node_key_file, spool)
    api, baseline = connect(), baseline or state.state_file(session.DEFAULT_BASELINE)
    settings = session.Settings(api, baseline, node_key_file, seconds, max_bytes, as_json, last)
    if name == "watch":
        from tamperline_agent.watch import loop

        raise typer.Exit(loop.watch(settings, options, connect))
    raise typer.Exit(session.scan(settings, options))


def _exclusion(glob: str) -> str:
    ending = patterns.ITSELF if glob.endswith(patterns.ITSELF) else ""
    glob = absolute_name(glob) + ending if glob.startswith(_FROM_HERE) else name_of(glob)
    _check("--exclude", glob, patterns.check)
    return glob


def _check(option: str, text: str, check: Callable[[str], None]) -> None:
    try:
        check(text)
    except ValueError as error:
        raise CommandError(f"{option} {text}: {error}", Exit.UNCLEAR) from None


def _sizes(**texts: str | None) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for name, text in texts.items():
        try:
            sizes |= {name: watch.size(text)} if text else {}
        except ValueError as error:
            raise CommandError(f"--{name.replace('_', '-')} {text} is not {error}", Exit.UNCLEAR) from None
    return sizes
