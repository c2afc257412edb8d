"""Building a test's starting point once, through the real handlers, and giving later tests a copy of it."""

import copy
import time

from tests.support import moto_here
from tests.support.system import MADE_ON_FIRST_USE

# So that no test meets rows which are much older than they would be if it had made them itself.
_KEPT_SECONDS = 10

_snapshots = {}


def prepared(system, build, *arguments):
    """What `build(system, *arguments)` returns, with the system as that leaves it. For fixtures.

    `build` may write rows, objects and messages and call `configure`. It must not change the schema or start a server,
    and what it logs is not copied. On a system that has been used already, it simply runs.
    """
    if not system.is_untouched():
        return build(system, *arguments)
    snapshot = _snapshots.get((build, arguments))
    if snapshot and time.monotonic() < snapshot.taken_at + _KEPT_SECONDS:
        return snapshot.copy_to(system)
    settings = dict(system.settings)
    built = build(system, *arguments)
    _snapshots[build, arguments] = _Snapshot(system, built, dict(system.settings.items() - settings.items()))
    return built


class _Snapshot:
    def __init__(self, system, built, settings):
        assert system.clone.all_but_rows() == system.clone.as_cloned, "a snapshot holds only rows"
        self.taken_at = time.monotonic()
        self._system, self._settings = system, settings
        self._built = _with_system(built, system, system)
        self._rows = system.clone.rows()
        self._published = list(system.rig.published[system.name])
        self._made = [name for name in MADE_ON_FIRST_USE if name in vars(system)]
        self._objects = {
            suffix: copy.deepcopy(dict(bucket.keys.lists()))
            for suffix, bucket in _by_suffix(moto_here.buckets().buckets, system.bucket)
        }
        self._messages = {
            suffix: [message.body for message in queue._messages]
            for suffix, queue in _by_suffix(moto_here.queues().queues, system.name)
        }

    def copy_to(self, system):
        system.settings |= self._settings
        system.clone.put_back(self._rows)
        system.rig.published[system.name] += self._published
        for name in self._made:
            getattr(system, name)
        for suffix, objects in self._objects.items():
            bucket = moto_here.buckets().buckets[system.bucket + suffix]
            for key, versions in copy.deepcopy(objects).items():
                for version in versions:
                    version.bucket_name = bucket.name
                bucket.keys.setlist(key, versions)
        for suffix, bodies in self._messages.items():
            for body in bodies:
                moto_here.queues().send_message(system.name + suffix, body)
        return _with_system(self._built, self._system, system)


def _by_suffix(named, prefix):
    return [(name.removeprefix(prefix), each) for name, each in named.items() if name.startswith(prefix)]


def _with_system(built, old, new):
    return copy.deepcopy(built, {id(old): new, id(old.admin): new.admin})
