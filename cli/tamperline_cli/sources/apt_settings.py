"""The sources that apt has on this machine or in a tree, each with the keys that apt trusts for it."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from tamperline_cli.sources import apt_lists, key_files
from tamperline_cli.sources.apt_lists import Entry
from tamperline_cli.sources.key_files import Key
from tamperline_terminal import decoding
from tamperline_terminal.errors import CommandError

_ETC = "/etc/apt"
_MOST_LINKS = 40
_FINGERPRINT = re.compile(r"([0-9A-Fa-f]{40}|[0-9A-Fa-f]{64})!?")


class Repository(NamedTuple):
    """A source that is yet to be added."""

    type: str
    url: str
    suite: str | None
    components: Sequence[str]
    keys: Sequence[Key]

    def address(self) -> str:
        return " ".join(filter(None, (self.url, self.suite, *self.components)))

    def fingerprints(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.fingerprints[0] for each in self.keys))


def read(root: Path) -> tuple[list[Repository], list[str]]:
    """Those that can be used, and why each of the others cannot. No reason quotes a URL, which may hold a secret."""
    settings, by_index = _Settings(root), defaultdict(list)
    for entry in settings.entries():
        by_index[entry.uri.rstrip("/"), entry.suite].append(entry)
    usable, skipped = [], []
    for entries in by_index.values():
        try:
            usable.append(settings.repository(entries))
        except CommandError as error:
            skipped.append(f"{entries[0].where}: {error}")
        except OSError as error:
            skipped.append(f"{entries[0].where}: {error.filename}: {error.strerror}")
    return usable, list(dict.fromkeys(skipped))


def require_no_secret(url: str) -> None:
    if "?" in url or ("@" in url and re.match(r"[^/]*//[^/:@]*(?:@|:(?![0-9]*/))", url)):
        raise CommandError("the URL has credentials or a query, which a source cannot have")


class _Settings:
    def __init__(self, root: Path) -> None:
        self._root = root

    def entries(self) -> Iterator[Entry]:
        if not self._place(_ETC).is_dir():
            raise CommandError(f"{self._root} has no {_ETC}")
        for name, path in self._files("sources.list", ".list", ".sources"):
            parse = apt_lists.from_paragraphs if name.endswith(".sources") else apt_lists.from_lines
            yield from parse(self._text(path), str(self._root / name[1:]))

    def repository(self, entries: list[Entry]) -> Repository:
        """Of entries that share a URL and a suite, and so one signed index. Raises CommandError with a reason."""
        url, suite, architectures = entries[0].uri, entries[0].suite, entries[0].architectures
        if any(each.is_trusted for each in entries):
            raise CommandError("it has trusted=yes, so apt does not ask for its signature")
        if url.startswith("mirror+file:"):
            url = self._first_mirror(url.removeprefix("mirror+file:").rstrip("/"))
        if len(architectures) == 1:
            url, suite = (each.replace("$(ARCH)", architectures[0]) for each in (url, suite))
        if "$(ARCH)" in url + suite:
            raise CommandError("it has $(ARCH); add it by hand, for each architecture")
        if not url.startswith(("http://", "https://")):
            scheme = re.match(r"[a-z0-9+]+:|", url)
            raise CommandError(f"the service fetches only http: and https:, not {(scheme and scheme[0]) or 'a path'}")
        require_no_secret(url)
        if f"{url.partition('//')[2]}/".startswith(self._with_login):
            raise CommandError("it has credentials in auth.conf, which a source cannot have")
        signed_by, *others = {each.signed_by for each in entries if each.signed_by} or {""}
        if others:
            raise CommandError("its entries differ in Signed-By")
        if not (keys := self._keys(signed_by)):
            raise CommandError("apt has no key for it")
        components = dict.fromkeys(each for entry in entries for each in entry.components)
        return Repository("apt", url.rstrip("/"), suite, list(components), keys)

    def _keys(self, signed_by: str) -> list[Key]:
        if "-----BEGIN" in signed_by:
            return key_files.from_armor(signed_by, "its Signed-By")
        named = apt_lists.items(signed_by)
        paths = [self._place(each) for each in named if each.startswith("/")]
        fingerprints = {found[1].upper() for each in named if (found := _FINGERPRINT.fullmatch(each))}
        if any(not (each.startswith("/") or _FINGERPRINT.fullmatch(each)) for each in named):
            raise CommandError("its Signed-By is no full path, whole fingerprint or key")
        keys = [key for path in paths for key in key_files.read(path)] if paths else self._trusted_keys
        return [key for key in keys if not fingerprints or fingerprints.intersection(key.fingerprints)]

    @cached_property
    def _trusted_keys(self) -> list[Key]:
        keys = []
        for _, path in self._files("trusted.gpg", ".gpg", ".asc"):
            with suppress(CommandError):  # apt too passes over a file that holds no keys
                keys += key_files.read(path)
        return keys

    @cached_property
    def _with_login(self) -> tuple[str, ...]:
        """The starts of such URLs, after the scheme. Often only root may read them; the first check then fails."""
        machines = []
        with suppress(PermissionError):
            for _, path in self._files("auth.conf", ".conf"):
                machines += re.findall(r"(?m)^[^#\n]*?\bmachine\s+(?:\w+://)?(\S+)", self._text(path))
        return tuple(each + end for each in machines for end in ([""] if "/" in each else "/:"))

    def _first_mirror(self, path: str) -> str:
        """As apt prefers them. They all have the same signed index, so one will do."""

        def priority(line: str) -> float:
            return float(found[1]) if (found := re.search(r"\spriority:([0-9]+)", line)) else float("inf")

        lines = map(str.strip, self._text(self._place(path)).splitlines())
        if not (mirrors := [each for each in lines if each.startswith(("http://", "https://"))]):
            raise CommandError("its list of mirrors has none with http: or https:")
        return min(mirrors, key=priority).split()[0]

    def _files(self, name: str, *endings: str) -> Iterator[tuple[str, Path]]:
        """A file of /etc/apt, and those in its folder NAME.d that apt reads."""
        folder = self._place(f"{_ETC}/{name}.d")
        parts = sorted(each.name for each in folder.iterdir()) if folder.is_dir() else []
        read = (each for each in parts if each.endswith(endings) and re.fullmatch(r"[\w:-][\w:.-]*", each, re.ASCII))
        for each in (f"{_ETC}/{name}", *(f"{_ETC}/{name}.d/{each}" for each in read)):
            if (path := self._place(each)).is_file():
                yield each, path

    def _place(self, path: str) -> Path:
        """With links as they are seen from inside the tree, so that none leads to a key of this machine."""
        real, names, links = "/", path.split("/"), 0
        while names:
            step = posixpath.normpath(posixpath.join(real, names.pop(0)))
            if not (place := self._root / step[1:]).is_symlink() or step == "/":
                real = step
            elif (links := links + 1) > _MOST_LINKS:
                raise CommandError(f"{path} leads through too many links")
            else:
                real, names = "/", posixpath.join(real, place.readlink()).split("/") + names
        return self._root / real[1:]

    @staticmethod
    def _text(path: Path) -> str:
        """Only a comment can have other characters than ASCII, in any code page."""
        if "\0" in (text := decoding.decode(decoding.read_bytes(path), "replace")):
            raise CommandError(f"{path} is not a text file")
        return text
