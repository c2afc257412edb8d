"""tamperline sources add"""

import time
from pathlib import Path
from typing import Annotated

import typer

from tamperline_cli import lookup, session
from tamperline_cli.domains import domain_lookup
from tamperline_cli.options import Domain, Yes, confirm
from tamperline_cli.sources import apt_settings, key_files
from tamperline_cli.sources.apt_settings import Repository
from tamperline_client import ApiError, Client, models
from tamperline_terminal import durations
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import counted, escaped, say, show, warn

app = typer.Typer(help="Trust a repository's signed packages. Exits 1 if its first check fails.")

Keys = Annotated[
    list[Path] | None,
    typer.Option("--key", metavar="FILE", help="Its public keys; never from a watched host. May be repeated."),
]
Wait = Annotated[str, typer.Option(metavar="TIME", help="How long to wait for the first check: 0s to 10m.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would be added, and send nothing.")]
_NOT_FROM_A_HOST = (
    "these keys will vouch for every host of the Domain. Never take them from a watched host, "
    "where an intruder may have added one"
)


@app.command()
def apt(
    words: Annotated[
        list[str] | None, typer.Argument(metavar="URL SUITE COMPONENT", help="As in sources.list; or ROOT.")
    ] = None,
    keys: Keys = None,
    domain: Domain = None,
    from_settings: Annotated[
        bool, typer.Option("--from-settings", help="All that apt has on this machine, or in the tree at ROOT.")
    ] = False,
    wait: Wait = "60s",
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Add a Debian or Ubuntu repository, or all those in apt's settings."""
    words, seconds = words or [], _checked(domain, wait, dry_run=dry_run)
    skipped: list[str] = []
    if from_settings:
        if keys or len(words) > 1:
            raise CommandError("--from-settings takes only a ROOT, and no URL or --key", Exit.UNCLEAR)
        wanted, skipped = apt_settings.read(Path(*words or "/"))
        if skipped:
            warn("skipped, so their packages cannot be checked:", skipped)
        if not wanted:
            raise CommandError("apt's settings have no repository that can be added")
        warn(_NOT_FROM_A_HOST)
    elif len(words) < 2 or (len(words) == 2) != words[1].endswith("/"):
        forms = "URL SUITE COMPONENT..., or URL ./ for a flat repository, or --from-settings"
        raise CommandError(f"give {forms}", Exit.UNCLEAR)
    else:
        wanted = [_given("apt", words[0], words[1], words[2:], keys)]
    if dry_run or not domain:
        _show_plan(wanted, skipped, as_json=as_json)
    else:
        _add(domain, wanted, skipped, seconds, asks=from_settings and not yes, as_json=as_json)


@app.command()
def rpm(
    url: Annotated[str, typer.Argument(help="Its baseurl: the folder that holds repodata/.")],
    keys: Keys = None,
    domain: Domain = None,
    wait: Wait = "60s",
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Add a repository of signed RPM packages."""
    seconds = _checked(domain, wait, dry_run=dry_run)
    wanted = [_given("rpm", url, None, [], keys)]
    if dry_run or not domain:
        _show_plan(wanted, [], as_json=as_json)
    else:
        _add(domain, wanted, [], seconds, asks=False, as_json=as_json)


def address(source: models.Source) -> str:
    return " ".join(filter(None, (source["url"], source.get("suite"), *source["components"])))


def _checked(domain: str | None, wait: str, *, dry_run: bool) -> int:
    """The seconds to wait."""
    if not (domain or dry_run):
        raise CommandError("say which Domain, with --domain SLUG", Exit.UNCLEAR)
    return durations.seconds("--wait", wait, least=0, most=600)


def _given(type_: str, url: str, suite: str | None, components: list[str], files: list[Path] | None) -> Repository:
    apt_settings.require_no_secret(url)
    if not files:
        raise CommandError("give the repository's public keys, with --key FILE", Exit.UNCLEAR)
    keys = []
    for file in files:
        if not (found := key_files.read(file)):
            raise CommandError(f"{file} is empty")
        keys += found
    return Repository(type_, url, suite, components, keys)


def _plan(wanted: list[Repository]) -> list[str]:
    """Sources with the same keys are listed together."""
    by_keys: dict[tuple[str, ...], list[str]] = {}
    for each in wanted:
        by_keys.setdefault(each.fingerprints(), []).append(f"{each.type} {each.address()}")
    return [line for keys, lines in by_keys.items() for line in (*lines, *(f"  key {each}" for each in keys))]


def _show_plan(wanted: list[Repository], skipped: list[str], *, as_json: bool) -> None:
    if as_json:
        sources = [each._asdict() | {"keys": [{"fingerprint": key} for key in each.fingerprints()]} for each in wanted]
        show({"dry_run": True, "sources": sources, "skipped": skipped}, as_json=True)
    else:
        say("\n".join([*map(escaped, _plan(wanted)), "Dry run: nothing was added"]))


def _add(domain: str, wanted: list[Repository], skipped: list[str], seconds: int, *, asks: bool, as_json: bool) -> None:
    api = session.client()
    domain_id = domain_lookup.domain_id(api, domain)
    if asks:
        warn(f"to be added to {domain}:", _plan(wanted))
        confirm(
            f"Trust {counted(len(wanted), 'source', 'sources')}?",
            in_a_script="nothing was added; if you trust these keys, pass --yes",
            if_declined="nothing was added",
        )
    added: dict[str, models.Source] = {}
    refused = []
    for each in wanted:
        keyring = b"".join(sorted({bytes(key.packets) for key in each.keys}))
        try:
            source = api.add_source(
                domain_id, each.type, each.url, keys=[keyring], suite=each.suite, components=each.components
            )
        except ApiError as error:
            if len(wanted) == 1 or error.status not in (400, 409, 413, 422):  # the others would fare no better
                raise
            refused.append(f"{each.address()}: {error}")
            continue
        added.setdefault(source["id"], source)
        if not as_json:
            verb = "Had already" if source.get("existed") else "Added"
            say(escaped(f"{verb} {lookup.handle(source['id'])}: {address(source)}"))
    known = _once_checked(api, domain_id, set(added), seconds)
    sources = [_with_state(each, known.get(id_)) for id_, each in added.items()]
    if as_json:
        show({"dry_run": False, "sources": sources, "skipped": skipped + refused}, as_json=True)
    _warn_of_twins(sources, [each for id_, each in known.items() if id_ not in added])
    _tell_states(sources, refused, as_json=as_json)


def _once_checked(api: Client, domain_id: str, ids: set[str], seconds: int) -> dict[str, models.Source]:
    """All the Domain's sources, once none of these is new or the time is over."""
    deadline = time.monotonic() + seconds
    while True:
        known = {each["id"]: each for each in api.sources(domain_id)}
        if time.monotonic() >= deadline or all(known[id_]["state"] != "new" for id_ in ids & set(known)):
            return known
        _pause()


def _pause() -> None:
    time.sleep(1)


def _with_state(added: models.Source, now: models.Source | None) -> models.Source:
    if now and added.get("existed"):
        now["existed"] = True
    return now or added


def _warn_of_twins(added: list[models.Source], others: list[models.Source]) -> None:
    """New keys make a new source, and the old keys go on counting."""
    indexes = {(each["url"], each.get("suite")) for each in added}
    if twins := [each for each in others if (each["url"], each.get("suite")) in indexes]:
        warn(
            "these have the same address with other keys or components, and count until you remove them:",
            [f"{lookup.handle(each['id'])}  {address(each)}" for each in twins],
        )


def _tell_states(sources: list[models.Source], refused: list[str], *, as_json: bool) -> None:
    for each in () if as_json else sources:
        if each["state"] == "working":
            untried = "; its keys are tried on each package that is fetched" if each["type"] == "rpm" else ""
            say(f"{lookup.handle(each['id'])} works{untried}")
        elif each["state"] == "new":
            say(f"{lookup.handle(each['id'])} is not checked yet; see `tamperline sources list`")
    failing = [f"{lookup.handle(each['id'])} is failing: {each['error']}" for each in sources if "error" in each]
    if troubles := [*(f"not added: {each}" for each in refused), *failing]:
        advice = "; one that is failing is tried again until you remove it" if failing else ""
        raise CommandError(f"{counted(len(troubles), 'source does', 'sources do')} not work{advice}", details=troubles)
