"""The chain that --domain or --platform names."""

from typing import Annotated

import typer

from tamperline_cli import session
from tamperline_cli.domains import domain_lookup
from tamperline_client import AuditChain, Client
from tamperline_terminal.errors import CommandError, Exit

PlatformChain = Annotated[bool, typer.Option("--platform", help="The platform's chain.")]


def open_chain(domain: str | None, platform: bool) -> tuple[Client, AuditChain]:
    if bool(domain) == platform:
        raise CommandError("say which chain: either --domain SLUG or --platform", Exit.UNCLEAR)
    api = session.client()
    return api, api.audit(domain_lookup.domain_id(api, domain)) if domain else api.platform_audit()
