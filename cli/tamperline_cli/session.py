"""Which service the command talks to, and as whom."""

import os
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from tamperline.ids import parse_uuid
from tamperline_cli import lookup
from tamperline_cli.account import login
from tamperline_client import ApiError, AuditChain, Client, clock
from tamperline_terminal import state
from tamperline_terminal.decoding import read_text
from tamperline_terminal.errors import CommandError, Exit, NotFound


def preferred_url() -> str | None:
    """What goes before the service of the last login."""
    url = os.environ.get("TAMPERLINE_URL", "").strip() or state.running_stack().get("url")
    return url.rstrip("/") if url else None


def service_url() -> str | None:
    """None for a local stack that is stopped: an outage like any other, in which actions are spooled."""
    named = os.environ.get("TAMPERLINE_URL")
    url = preferred_url()
    if not url and (url := login.saved_url()) and named is not None:
        raise CommandError("TAMPERLINE_URL is empty; unset it to use the service of your last login", Exit.UNCLEAR)
    if not url and not state.stack_folders():
        raise CommandError("no service is known; set TAMPERLINE_URL, or start one with `tamperline up`")
    return url.rstrip("/") if url else None


def operator_token(url: str | None) -> tuple[str | None, Callable[[], str | None] | None]:
    """The token for this service, and the way to renew it."""
    renew_token = None
    token = os.environ.get("TAMPERLINE_TOKEN")  # if it is empty, nobody else's stands in for it
    if token is None and url:
        if token := login.saved_token(url):
            renew_token = partial(login.renewed_token, url)
        elif (local := state.running_stack()).get("url") == url:
            token = local["admin_token"]
    return token, renew_token


def client(*, node_key_file: Path | None = None, spool: Path | None = None) -> Client:
    url = service_url()
    token, renew_token = operator_token(url)
    node_key = read_text(node_key_file).strip() if node_key_file else os.environ.get("TAMPERLINE_NODE_KEY")
    if node_key_file and not node_key:
        raise CommandError(f"{node_key_file} is empty, and should hold the node's key", Exit.NOT_SIGNED_IN)
    return Client(
        url,
        token and token.strip(),
        node_key=node_key,
        ledger_token=os.environ.get("TAMPERLINE_LEDGER_TOKEN"),
        spool=spool or state.spool_file(),
        renew_token=renew_token,
    )


def service_time() -> datetime:
    """What every relative time is counted from, since this machine's clock may be wrong."""
    with client() as api:
        api.me()  # any answer tells the time
    return clock.now()


def node_key_file(named: Path | None) -> Path | None:
    """Without a file or a key from the user, the file that `enrol` writes by default, if it is there."""
    if named or "TAMPERLINE_NODE_KEY" in os.environ:
        return named
    enrolled = state.state_file("node.key")
    return enrolled if os.path.exists(enrolled) else None  # noqa: PTH110 - a folder that is closed to us is no error


def node_client(command: str, key_file: Path | None, spool: Path | None) -> Client:
    """For a command that cannot do without the node's key."""
    key_file = node_key_file(key_file)
    if not key_file and not os.environ.get("TAMPERLINE_NODE_KEY", "").strip():
        advice = "pass --node-key-file, set TAMPERLINE_NODE_KEY, or run `tamperline enrol`"
        raise CommandError(f"{command} needs the node's key: {advice}", Exit.NOT_SIGNED_IN)
    return client(node_key_file=key_file, spool=spool)


def chain(domain: str | None, platform: bool) -> tuple[Client, AuditChain]:
    if bool(domain) == platform:
        raise CommandError("say which chain: either --domain SLUG or --platform", Exit.UNCLEAR)
    api = client()
    return api, api.audit(domain_id(api, domain)) if domain else api.platform_audit()


def domain_id(api: Client, slug_or_id: str) -> str:
    if uuid := lookup.as_uuid(slug_or_id, "domain"):
        return uuid
    found = _domain_among({each["id"]: each["slug"] for each in api.domains()}, slug_or_id)
    # A platform admin manages Domains without a role on them, and sees their slugs in the lists of grants and nodes.
    found = found or _domain_among(
        {each["object"].removeprefix("domain:"): each["domain_slug"] for each in api.grants() if "domain_slug" in each},
        slug_or_id,
    )
    if not found:
        raise NotFound(
            f"you can read no Domain with the slug {slug_or_id}; see `tamperline domains list`, or give its id"
        )
    return found


def _domain_among(slugs: dict[str, str], text: str) -> str | None:
    """By its id, else its slug, else its handle."""
    wanted = lookup.as_uuid(text, "domain") or text.strip().lower().removeprefix("domain:")
    found = {id_: slug for id_, slug in slugs.items() if wanted in (id_, slug)}
    if not found and lookup.as_handle(wanted):
        found = {id_: slug for id_, slug in slugs.items() if id_.endswith(wanted)}
    return lookup.only(text, "Domain", found) if found else None


def triaged_domain_id(api: Client, slug_or_id: str, *, role: str = "viewer") -> str:
    """The id of a Domain whose violations the caller may see. For any other, the service's list is just empty.

    `role` is the one to ask for otherwise.
    """
    domains = {each["id"]: each for each in api.domains()}
    found = _domain_among({id_: each["slug"] for id_, each in domains.items()}, slug_or_id)
    if not found:
        raise NotFound(f"you can read no Domain {slug_or_id}; see `tamperline domains list`")
    if "view_violations" in domains[found].get("permissions", ["view_violations"]):
        return found
    raise NotFound(
        f"you may not see the violations of {slug_or_id}; an admin can make you its {role} with `tamperline grants add`"
    )


def managed_domain_id(api: Client, slug_or_id: str) -> str:
    """The id of a Domain that exists and that the caller may manage."""
    found = domain_id(api, slug_or_id)
    try:
        next(api.nodes(domain_id=found), None)
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        raise CommandError(error.detail) from None
    return found


def uuid_argument(text: str, kind: str = "") -> str:
    """Checked here, so that a typing mistake is not spooled. Lists print some ids as `kind:id`, which will do too."""
    parsed = parse_uuid(text.strip().removeprefix(f"{kind}:"))
    if parsed is None:
        raise CommandError(f"{text} is not a UUID", Exit.UNCLEAR)
    return str(parsed)
