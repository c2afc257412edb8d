"""A host gets its own key with an enrolment token.

The host makes the key's secret, and notes it on disk before it asks. So it is known beforehand that the folder can be
written, and a run that dies is finished by the next one: the same secret gets the same node, and spends no second use.

A clone of an image has the image's files. So the note and the key each say which machine they are for.
"""

import fcntl
import json
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from hashlib import sha256
from pathlib import Path

from tamperline.fleet.keys import SECRET_BYTES, NodeKey
from tamperline_agent.enrol import machine
from tamperline_client import ApiError, Client, Unreachable, models
from tamperline_client.files import write_private
from tamperline_terminal.decoding import read_json, read_text
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.explain import explain

_EXITS = {"node_not_silent": Exit.SPOOLED, "former_key_refused": Exit.NOT_SIGNED_IN}
_ADVICE = {
    "enrolment_token_invalid": "an admin can make a new one with `tamperline nodes tokens create`",
    "node_name_taken": "pass another --name, or have an admin retire that node or issue its key",
    "node_not_silent": "run this again then",
    "former_key_refused": "have an admin issue a new key, or delete the key's file to enrol as a new node",
    "node_key_revoked": "an admin has revoked the key since an earlier run made the node",
}


@dataclass(frozen=True)
class _Attempt:
    name: str
    token_digest: str
    secret: str = field(repr=False)  # hex
    machine: dict[str, str] = field(default_factory=dict)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Two runs at once would make two nodes, and keep one key."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = stack.enter_context(path.with_name(f".{path.name}.lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CommandError(f"another `tamperline enrol` is writing to {path}; wait for it") from None
        except OSError as error:
            raise _unwritable(path, error) from None
        yield


def key_in(path: Path) -> str | None:
    """None if there is no file, or an empty one. Anything else that is no key is not ours to overwrite."""
    if not path.exists():
        return None
    if not path.is_file():
        raise CommandError(f"{path} is not a regular file, and cannot keep the key")
    key = read_text(path).strip()
    if key and not NodeKey.parse(key):
        raise CommandError(f"{path} holds something that is no node key; move it away, or name another file")
    return key or None


def is_another_machines(path: Path, key: str) -> bool:
    """Whether this key was enrolled on the machine that this one is a clone of."""
    with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
        noted = read_json(_machine_file(path))
        return bool(noted["key"] == _digest(key)) and machine.differ(noted["machine"], machine.lasting_marks())
    return False


def is_short_lived(path: Path) -> bool:
    """Whether this file's node was enrolled as short-lived. The service has the last word."""
    with suppress(OSError, ValueError, TypeError, LookupError):
        return bool(read_json(_machine_file(path.resolve()))["short_lived"])
    return False


def note_leaving(path: Path) -> None:
    """The key stays in its file. So if the host is not shutting down after all, its next scan gives that away."""
    note = _machine_file(path.resolve())
    with suppress(OSError, ValueError, TypeError):
        write_private(note, json.dumps({"left_in": machine.boot()} | read_json(note)))


def left_in_earlier_boot(path: Path, key: str) -> bool:
    """Whether this key's node left at a shutdown that has really happened."""
    with suppress(OSError, ValueError, TypeError, LookupError):
        noted, boot = read_json(_machine_file(path)), machine.boot()
        return noted["key"] == _digest(key) and bool(boot) and noted["left_in"] not in ("", boot)
    return False


def check_key(url: str | None, path: Path, key: str) -> str | None:
    """The id of the key's node, if the key works. None if it has ended, and the host may enrol again."""
    parsed = NodeKey.parse(key)
    node_id = str(parsed and parsed.node_id)
    try:
        # A real heartbeat would vouch for a scan that may not be running, and would replace that scan's interval.
        # The service looks at the key before the body, so one that it must refuse tests the key and changes nothing.
        with Client(url, node_key=key) as api:
            api.heartbeat(interval_seconds=0)
    except ApiError as answer:
        if answer.status == 401 and is_short_lived(path):
            return None
        if answer.status == 401:
            raise CommandError(
                f"{path} holds a key of node {node_id} already, which no longer works: {answer}; "
                "have an admin issue a new one, or delete the file to enrol as a new node",
                Exit.NOT_SIGNED_IN,
            ) from None
        if answer.code != "malformed_heartbeat_request":
            raise CommandError(f"{path} holds a key already, which could not be checked: {explain(answer)}") from None
    with suppress(OSError):
        _attempt_file(path).unlink()  # left by a run that died at its very end
    return node_id


def enrol(
    url: str | None, path: Path, token: str, *, name: str | None, host_name: str, former_key: str | None
) -> models.Enrolment:
    """Call it with the lock held, and with no key of this machine in the file but `former_key`, which has ended."""
    note, digest, marks = _attempt_file(path), _digest(token), machine.all_marks(path.parent)
    with Client(url, enrolment_token=token) as api:
        earlier = _earlier_attempt(note)
        if earlier and (not earlier.machine or machine.differ(earlier.machine, marks)):
            earlier = None
        if earlier and name and name != earlier.name:
            raise CommandError(
                f"an earlier run may have enrolled this host as {earlier.name}; "
                f"finish that by leaving --name out, or delete {note}"
            )
        attempt = earlier or _Attempt(name or host_name, digest, secrets.token_hex(SECRET_BYTES), marks)
        try:
            if path.exists():
                write_private(path, read_text(path))  # a file that is mounted by itself can't be replaced
            write_private(note, json.dumps(asdict(attempt)))
        except OSError as error:
            raise _unwritable(path, error) from None
        try:
            enrolled = api.enrol(attempt.name, secret=bytes.fromhex(attempt.secret), former_key=former_key)
        except Unreachable as outage:
            raise CommandError(f"{explain(outage)}; running this again spends no second use") from None
        except ApiError as refusal:
            # Only an answer to the same token tells what became of an earlier attempt.
            if not earlier or (earlier.token_digest == digest and refusal.status in (400, 409)):
                note.unlink()
            raise _explained(refusal, other_token=attempt.token_digest != digest) from None
    try:
        write_private(path, enrolled["token"] + "\n")
        owner = {"key": _digest(enrolled["token"]), "machine": machine.lasting_marks()}
        write_private(_machine_file(path), json.dumps(owner | {"short_lived": "retire_after_seconds" in enrolled}))
    except OSError as error:
        message = f"{path} cannot be written: {error.strerror}; the node exists, so run this again to fetch its key"
        raise CommandError(message) from None
    note.unlink()
    return enrolled


def _explained(refusal: ApiError, *, other_token: bool) -> Exception:
    advice = _ADVICE.get(refusal.code)
    if other_token and refusal.code == "node_name_taken":
        advice = "an earlier run with another token may have made it; use that token, or have an admin issue the key"
    exit_code = Exit.NOT_SIGNED_IN if refusal.status == 401 else _EXITS.get(refusal.code, Exit.FAILED)
    return CommandError(f"{refusal}; {advice}", exit_code) if advice else refusal


def _unwritable(path: Path, error: OSError) -> CommandError:
    return CommandError(f"{path} cannot be written: {error.strerror}; the token was not used")


def _attempt_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.enrolling")


def _machine_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.machine")


def _digest(secret: str) -> str:
    return sha256(secret.encode()).hexdigest()


def _earlier_attempt(note: Path) -> _Attempt | None:
    if not note.exists():
        return None
    with suppress(ValueError, TypeError):
        attempt = _Attempt(**read_json(note))
        has_types = isinstance(attempt.name, str) and isinstance(attempt.machine, dict)
        if has_types and len(bytes.fromhex(attempt.secret)) == SECRET_BYTES:
            return attempt
    raise CommandError(f"{note}, the note of an earlier run, is damaged; delete it")
