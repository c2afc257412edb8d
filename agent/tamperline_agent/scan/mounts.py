"""The file systems that a walk stays out of. They are known from the kernel's table, without touching them."""

import os
import re
from contextlib import suppress
from pathlib import Path

from tamperline_agent.scan.names import inside

TABLE = Path("/proc/self/mountinfo")
# Any call on these can wait for ever, for a server or for a user's process.
_REMOTE = re.compile(r"fuse(blk)?(\..*)?|nfs4?|cifs|smb3|smbfs|9p|afs|ceph|coda|lustre|orangefs|autofs")
# These hold the kernel's state and no files.
_KERNEL = re.compile(
    r"proc|sysfs|devtmpfs|devpts|cgroup2?|debugfs|tracefs|securityfs|selinuxfs|configfs|bpf|pstore|efivarfs|mqueue"
    r"|binfmt_misc|fusectl|rpc_pipefs|nfsd|nsfs"
)


class Mounts:
    """Paths are as seen from inside `root`."""

    def __init__(self, root: bytes = b"") -> None:
        self.root = root
        types, self.kernel_devices = {}, set()
        self.foreign = set()  # served by another user's process, which decides how long each call takes
        self.table: set[tuple[int, bytes, bytes, bytes]] = set()  # id, device, source, and the point from outside
        self.local: set[int] = set()  # the ids of those that are entered
        with suppress(OSError):  # without the table, the workers' watchdog is still there
            for line in TABLE.read_bytes().split(b"\n")[:-1]:
                fields = line.split(b" ")
                point = re.sub(rb"\\([0-3][0-7]{2})", lambda escape: bytes([int(escape[1], 8)]), fields[4])
                kind = fields[fields.index(b"-", 6) + 1].decode(errors="replace")
                if _KERNEL.fullmatch(kind):
                    self.kernel_devices.add(os.makedev(*map(int, fields[2].split(b":"))))
                elif not _REMOTE.fullmatch(kind):
                    self.local.add(int(fields[0]))
                self.table.add((int(fields[0]), fields[2], fields[3], point))
                if seen_as := inside(point, root):
                    types[seen_as] = kind  # the last is on top
                    user = re.search(rb",user_id=([0-9]+)", fields[-1])
                    if user and _REMOTE.fullmatch(kind) and int(user[1]) not in (0, os.geteuid()):
                        self.foreign.add(seen_as)
        self.remote = {point: kind for point, kind in types.items() if _REMOTE.fullmatch(kind)}
        self.closed = self.remote | {point: kind for point, kind in types.items() if _KERNEL.fullmatch(kind)}
        self.closed_names = {point.rpartition(b"/")[2] for point in self.closed}

    def why_closed(self, point: bytes) -> str:
        return f"a file system of type {self.closed[point][:64]} is mounted here, and is not entered"
