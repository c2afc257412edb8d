"""tamperline nodes key, and revoke-key"""

from contextlib import suppress

from tamperline_cli import lookup, session
from tamperline_cli.nodes.arguments import NodeArgument, NodeDomain, described, existing, is_attended, resolve
from tamperline_cli.options import Yes, confirm
from tamperline_client.files import write_private
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import escaped, require_stdout, say, show


def issue_key(host: NodeArgument, domain: NodeDomain = None, yes: Yes = False, as_json: Json = False) -> None:
    """Print a new key for a node, this once. Its old key stops working, so on a terminal this asks first."""
    api = session.client()
    node_id = resolve(api, host, domain)
    if is_attended() and not yes and (node := existing(api, node_id)) and node["has_key"]:
        confirm(escaped(f"The key of {described(node)} will stop working. Replace it?"), yes=False)
    require_stdout("no key was issued")
    try:
        token = api.issue_node_key(node_id)
    except KeyboardInterrupt:
        message = "interrupted; the old key may have been replaced by one that nobody has, so run this again"
        raise CommandError(message, Exit.INTERRUPTED) from None
    try:
        show({"token": token}, as_json=True) if as_json else say(escaped(token))
    except OSError as error:
        raise CommandError(f"standard output cannot be written: {error.strerror}; {_rescue(node_id, token)}") from None


def _rescue(node_id: str, token: str) -> str:
    """Keep a key that could not be printed, and tell where."""
    path = state.state_file(f"{node_id}.key")
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(path, token + "\n")
        return f"the old key has stopped working, and the new one is in {path}"
    return "the old key has stopped working, and the new one could not be kept; run this again"


def revoke_key(host: NodeArgument, domain: NodeDomain = None) -> None:
    """Revoke a node's key."""
    api = session.client()
    had_one = api.revoke_node_key(resolve(api, host, domain))
    node = escaped(lookup.as_uuid(host, "node") or host)
    say(f"Node {node} has no key now" if had_one else f"Nothing to revoke: node {node} had no key")
