"""Calls that wait for the service, as lines of JSON in a file.

Each call carries its idempotency key, so sending one again does no harm. That is all the crash safety that is needed:
a line leaves the file only after its answer, and the file is only ever appended to or replaced whole.
"""

import fcntl
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import Any, BinaryIO

from tamperline_client.call import LOCAL, Call, report_call
from tamperline_client.errors import ApiError, NotSignedIn, ServiceTooOld, TamperlineError, Unreachable
from tamperline_client.files import replacing, sync_folder, write_private

FORMAT = "tamperline.spool.v1"
_MAX_LINE = 4 << 20
_MAX_PATH = 2048
_SAVE_EVERY = 100
# A spool is a file that others might write to. It can make us report and triage, and nothing else.
_SPOOLABLE = re.compile(r"/(v1/nodes|v1/integrity-violations|ledger/findings)(/[\w%-]+)+", re.ASCII)
_HEADERS = {"x-idempotency-key", "if-match", "x-stella-tenant", "x-stella-project"}


@dataclass
class SyncResult:
    sent: int = 0
    refused: list[str] = field(default_factory=list)  # why, for each line that went to the file of rejects
    # How many are still in the spool, by their credential, or by their service if that is another.
    waiting: Counter[str] = field(default_factory=Counter)
    obstacles: list[str] = field(default_factory=list)  # why those are
    needs_credential: bool = False  # waiting will not help some of them


class Spool:
    def __init__(self, path: Path, service: str = LOCAL) -> None:
        self.path, self._service = path, service
        self.rejects = path.with_name(path.name + ".rejected")
        self._host_notes = path.with_name(f".{path.name}.senders")

    def add(self, call: Call) -> None:
        with self._locked("write"):
            _append(self.path, self._line(call))

    def calls(self) -> Iterator[Call]:
        with self.path.open("rb") as file:
            parsed = map(_parse, _lines(file, os.fstat(file.fileno()).st_size))
            yield from (each for each in parsed if isinstance(each, Call))

    def note_host_files(self, host_files: Collection[str], node_id: str) -> None:
        """A host file stands for one host, as its baseline does. Note whose key it has, before spooling."""
        with self._locked("write"):
            noted = self._noted_host_files() if self.path.exists() and self.path.stat().st_size else {}
            write_private(self._host_notes, json.dumps(noted | dict.fromkeys(host_files, (self._service, node_id))))

    def take_over(self, node_id: str, host_files: Collection[str] | None) -> None:
        """Address to this node and service what these hosts have spooled, or with None every report.

        So a report follows its host to a new key, or to a corrected address. If both have changed, it is in doubt.
        The first file is the surest. A later one gives way to any other that has the same key.
        """
        noted, own = self._noted_host_files(), list(host_files or ())
        claimed = {owner for host_file, owner in noted.items() if host_file not in own}
        owners = [noted[each] for each in own if each in noted and (each == own[0] or noted[each] not in claimed)]
        earlier = {(at, f"node:{node}") for at, node in owners if (at == self._service) != (node == node_id)}
        if not self.path.exists() or not (earlier or host_files is None):
            return

        def readdressed(line: bytes) -> bytes:
            call = _parse(line)
            if isinstance(call, str) or not call.credential.startswith("node:"):
                return line
            if host_files is not None and (call.service, call.credential) not in earlier:
                return line
            return self._line(report_call(node_id, call.body, call.headers))

        with self._locked("sync"):
            self._rewrite(readdressed)
        self.note_host_files(host_files or noted, node_id)

    def replay(self, send: Callable[[Call], Any], *, only: str | None = None) -> SyncResult:
        """Send in order. A call that must wait holds back the later ones of its credential, and no others."""
        result = SyncResult()
        if not self.path.exists():
            return result
        with self._locked("sync"), self.path.open("rb") as file:
            with self._locked("write"):
                size = os.fstat(file.fileno()).st_size
            done: dict[bytes, int] = {}  # the lines' lengths, by their digests
            outage = False
            try:
                for line in _lines(file, size):
                    call = _parse(line)
                    if isinstance(call, str):
                        self._reject(line, call, result)
                    elif call.service != self._service:
                        result.waiting[call.service] += 1
                        continue
                    elif outage or call.credential in result.waiting or only not in (None, call.credential):
                        result.waiting[call.credential] += 1
                        continue
                    elif obstacle := self._send(send, call, line, result):
                        result.waiting[call.credential] += 1
                        result.obstacles.append(str(obstacle))
                        outage = isinstance(obstacle, Unreachable)
                        result.needs_credential |= _needs_credential(obstacle)
                        continue
                    done[sha256(line).digest()] = len(line)
                    if len(done) % _SAVE_EVERY == 0 and sum(done.values()) >= size // 20:
                        self._drop(done)
            finally:
                self._drop(done)
        return result

    def _line(self, call: Call) -> bytes:
        return json.dumps({"format": FORMAT, **asdict(replace(call, service=self._service))}).encode()

    def _noted_host_files(self) -> dict[str, tuple[str, str]]:
        """Without them, a report that has lost its key is named as waiting."""
        with (
            suppress(OSError, ValueError, TypeError, AttributeError, RecursionError),
            self._host_notes.open("rb") as file,
        ):
            noted = json.loads(file.read(_MAX_LINE))
            return {host_file: (str(service), str(node)) for host_file, (service, node) in noted.items()}
        return {}

    def _send(self, send: Callable[[Call], Any], call: Call, line: bytes, result: SyncResult) -> TamperlineError | None:
        """Returns what keeps the call waiting, if anything does."""
        try:
            answer = send(call)
        except (Unreachable, NotSignedIn, ServiceTooOld) as obstacle:
            return obstacle
        except TamperlineError as error:
            if isinstance(error, ApiError) and not _is_final(error):
                return error
            self._reject(line, f"{call.method} {call.path}: {error}", result)
        else:
            if skipped := answer.get("skipped", {}).keys() - {"arrived_later", "changed_since"}:  # from a bulk action
                self._reject(
                    line, f"{call.path}: {answer['changed']} changed, the rest {', '.join(sorted(skipped))}", result
                )
            else:
                result.sent += 1
        return None

    def _reject(self, line: bytes, why: str, result: SyncResult) -> None:
        _append(self.rejects, json.dumps({"why": why, "line": line.decode(errors="backslashreplace")}).encode())
        result.refused.append(why)

    def _drop(self, done: dict[bytes, int]) -> None:
        """Lines that were added meanwhile stay."""
        if done:
            self._rewrite(lambda line: None if sha256(line).digest() in done else line)
            done.clear()

    def _rewrite(self, change: Callable[[bytes], bytes | None]) -> None:
        with self._locked("write"), self.path.open("rb") as old, replacing(self.path) as new:
            changed = map(change, _lines(old, os.fstat(old.fileno()).st_size))
            new.writelines(line + b"\n" for line in changed if line)

    @contextmanager
    def _locked(self, purpose: str) -> Iterator[None]:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self.path.with_name(f".{self.path.name}.{purpose}-lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


def _lines(file: BinaryIO, size: int) -> Iterator[bytes]:
    """Those in its first `size` bytes, one at a time. Of a line that is too long, only enough to show that it is."""
    while raw := file.readline(min(_MAX_LINE + 1, size - file.tell())):
        if len(raw) > _MAX_LINE and not raw.endswith(b"\n"):
            while (rest := file.readline(min(_MAX_LINE, size - file.tell()))) and not rest.endswith(b"\n"):
                pass
            yield raw
        elif line := raw.strip():
            yield line


def _needs_credential(obstacle: TamperlineError) -> bool:
    return isinstance(obstacle, NotSignedIn) or (isinstance(obstacle, ApiError) and obstacle.status == 401)


def _is_final(error: ApiError) -> bool:
    """Whether the call itself was refused. A credential can be renewed, and a wrong address put right."""
    is_ours = error.details.get("code") not in (None, "not_found", "method_not_allowed")
    return error.status == 413 or (is_ours and error.status != 401)


def _parse(line: bytes) -> Call | str:
    """The call, or why this line is none."""
    if len(line) > _MAX_LINE:
        return f"a line is too long; only its first {_MAX_LINE >> 20} MiB are kept"
    try:
        members = json.loads(line)
        if members.pop("format") != FORMAT:
            return "a line is in a format that this release does not know"
        call = Call(**members)
        texts = [
            call.path,
            call.body,
            call.credential,
            call.service,
            call.correlation_id,
            *call.headers,
            *call.headers.values(),
        ]
        well_formed = all(isinstance(text, str) for text in texts) and call.query == {} and 1 <= call.seconds <= 60
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return "a line is torn or damaged"
    return call if well_formed and _is_spoolable(call) else "a line is neither a report nor an action"


def _is_spoolable(call: Call) -> bool:
    is_our_path = len(call.path) <= _MAX_PATH and _SPOOLABLE.fullmatch(call.path) is not None
    return call.method == "POST" and is_our_path and all(name.lower() in _HEADERS for name in call.headers)


def _append(path: Path, line: bytes) -> None:
    with os.fdopen(os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600), "a+b") as file:
        size = file.seek(0, os.SEEK_END)
        torn = size and os.pread(file.fileno(), 1, size - 1) != b"\n"  # it must not swallow this line too
        file.write((b"\n" if torn else b"") + line + b"\n")
        file.flush()
        os.fsync(file.fileno())
    if not size:
        sync_folder(path.parent)
