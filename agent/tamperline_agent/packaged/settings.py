"""The one file that a host is given, and where the package keeps the rest.

No message quotes a line of the file: it may hold the token, or a proxy's password.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

from tamperline_client.files import write_private
from tamperline_terminal.decoding import read_text
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import warn

FILE = Path("/etc/tamperline/agent.conf")
STATE_HOME = Path("/var/lib")
URL, TOKEN, NODE_NAME = "TAMPERLINE_URL", "TAMPERLINE_ENROLMENT_TOKEN", "TAMPERLINE_NODE_NAME"
_VARIABLES = (URL, "HTTPS_PROXY", "NO_PROXY", "SSL_CERT_FILE")
_NAMES = (*_VARIABLES, TOKEN, NODE_NAME)
_LINE = re.compile(r"""(?:export\s+)?(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'\u2018-\u201f]*))(?:\s+#.*)?""")


def key_file() -> Path:
    """The first is for a key that was issued by hand. An enrolled one lies where no scan looks."""
    by_hand = FILE.with_name("node.key")
    return by_hand if by_hand.exists() else STATE_HOME / "tamperline/node.key"


def read() -> dict[str, str]:
    if not FILE.is_file():
        raise _wrong(f"is missing; write {URL} and {TOKEN} into it")
    status = FILE.stat()
    if status.st_uid not in (0, os.geteuid()) or status.st_mode & 0o022:
        raise _wrong("can be changed by others than root, who could send this host's key elsewhere; chown and chmod it")
    settings: dict[str, str] = {}
    for number, line in enumerate(read_text(FILE).splitlines(), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        name, value = _setting(line)
        if name not in _NAMES or not value.isprintable():
            form = 'is not NAME=value or NAME="value", with one of the names'
            raise CommandError(f"{FILE}, line {number}, {form} {', '.join(_NAMES)}", Exit.UNCLEAR)
        if name in settings:
            raise _wrong(f"sets {name} twice")
        settings[name] = value
    if not re.fullmatch(r"https?://\S+", settings.get(URL, "")):
        raise _wrong(f"must set {URL} to the service's address, such as https://tamperline.example")
    return {name: value for name, value in settings.items() if value}


def export(settings: dict[str, str]) -> None:
    """The file overrides the shell, which may be set up for an operator's work on another service."""
    for name in (*_VARIABLES, "ALL_PROXY", "SSL_CERT_DIR"):
        os.environ.pop(name, None)
        os.environ.pop(name.lower(), None)
    os.environ.update({name: settings[name] for name in _VARIABLES if name in settings})
    os.environ.setdefault("TAMPERLINE_NODE_KEY_FILE", str(key_file()))


def close_to_others() -> None:
    """A file that cannot be changed, as on a read-only disk, is no reason not to scan."""
    if FILE.stat().st_mode & 0o077:
        warn(f"others than root may have read {FILE}; give it the mode 0600 from the start")
        with suppress(OSError):
            FILE.chmod(0o600)


def remove_token() -> None:
    """Whoever finds it could enrol hosts for as long as it lasts."""
    try:
        write_private(FILE, "".join(f"{line}\n" for line in read_text(FILE).splitlines() if _setting(line)[0] != TOKEN))
    except OSError as error:
        warn(f"this host no longer needs its token, which cannot be removed from {FILE}: {error.strerror}")


def _setting(line: str) -> tuple[str, str]:
    found = _LINE.fullmatch(line.strip())
    return (found[1].upper(), "".join(found.groups("")[1:]).strip()) if found else ("", "")


def _wrong(what: str) -> CommandError:
    return CommandError(f"{FILE} {what}", Exit.UNCLEAR)
