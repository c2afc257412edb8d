"""Where a package's files are on one host, and whose they are: as much of its layout as can be believed.

A layout is the host's word. Nothing is believed that could give signed content another name or another job.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from hashlib import sha256

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Diversion, Layout
from tamperline.packages.rules import maintainer_scripts
from tamperline.packages.rules.paths import FOLDER, folder_of, is_documentation, name_of

_USUAL_LINKS = {
    *((f"/{name}", f"/usr/{name}") for name in ("bin", "sbin", "lib", "lib32", "lib64", "libx32")),
    *((folder, "/usr/bin") for folder in ("/sbin", "/usr/sbin")),
    *(("/var/run", "/run"), ("/var/lock", "/run/lock")),
    *((f"/etc/{name}", f"/etc/rc.d/{name}") for name in ("init.d", *(f"rc{level}.d" for level in range(7)))),
}
# Files here have a job by where they are.
_SYSTEM = re.compile(r"/(etc|usr|s?bin|lib[^/]*|boot|root|home|run|var/spool|var/lib/systemd)(/|\Z)")
_SUFFIX = re.compile(r"[.-][A-Za-z][\w.+-]{0,63}")
_SUFFIX_WITH_A_JOB = re.compile(r"\.(conf|cnf|cfg|ini|list|rules|service|socket|timer|sh|so[.0-9]*|ko|py|pth|pm)\Z")
_POLKITS_RULES = ("/etc/polkit-1/rules.d", "/usr/share/polkit-1/rules.d")
_MAX_DEPTH = 32
_SYSTEM_ID = re.compile(r"[1-9][0-9]{0,2}|6[0-5][0-9]{3}")


class Places:
    def __init__(self, layout: Layout, is_settled: Callable[[str, str], bool]) -> None:
        """`is_settled` says of a linked folder that the link did not just change, and that its target is watched."""
        self.links = {
            folder: real
            for folder, real in layout.links
            if (folder, real) in _USUAL_LINKS or (_keeps_its_job(folder, real) and is_settled(folder, real))
        }
        self._folders: dict[str, str] = {}
        self.diversions = {each.path: each for each in layout.diversions if _only_sets_aside(each)}
        self.set_aside = {self.file(each.to): self.file(each.path) for each in self.diversions.values()}
        self.diverter_of = {self.file(each.path): each.by for each in layout.diversions}
        self.users, self.groups = _accounts(layout.users), _accounts(layout.groups)
        self.scripts_folder = _scripts_folder(layout)
        believed = (self.links, self.scripts_folder, self.diversions, self.users, self.groups)
        self.digest = sha256(ascii(believed).encode()).hexdigest()

    def folder(self, path: str) -> str:
        """The real path of a package's folder."""
        spelled = real = ""
        for name in path.split("/", _MAX_DEPTH)[1:]:
            spelled, real = f"{spelled}/{name}", f"{real}/{name}"
            real = self.links.get(spelled) or self.links.get(real, real)
        return real

    def file(self, path: str) -> str:
        folder = folder_of(path)
        if folder not in self._folders:
            self._folders[folder] = self.folder(folder)
        return f"{self._folders[folder]}/{name_of(path)}"

    def is_polkits(self, file: File) -> bool:
        """Many packages ship these folders as root's. polkit takes them for its account, even beyond its removal."""
        closed = File(file.path, FOLDER, "0700", self.users.get("polkitd", "0"), "0")
        return file.path in _POLKITS_RULES and file == closed


def _keeps_its_job(folder: str, real: str) -> bool:
    if is_documentation(folder) and is_documentation(real):
        return True
    return name_of(folder) == name_of(real) and not _SYSTEM.match(real)  # moved to another disk


def _scripts_folder(layout: Layout) -> str:
    """dpkg's database may have moved to another disk. The folders above the scripts are not watched."""
    usual = maintainer_scripts.FOLDER
    for folder, real in layout.links:
        if f"{usual}/".startswith(f"{folder}/") and _keeps_its_job(folder, real):
            return real + usual.removeprefix(folder)
    return usual


def _only_sets_aside(diversion: Diversion) -> bool:
    path, to, _ = diversion
    if is_documentation(path) and folder_of(path) == folder_of(to):
        return path != to
    suffix = to.removeprefix(path)
    return bool(_SUFFIX.fullmatch(suffix)) and not _SUFFIX_WITH_A_JOB.search(suffix)


def _accounts(claimed: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Only root is 0. No other name stands for a person's account, or shares its number."""
    numbers = dict(claimed)
    uses = Counter(numbers.values())
    return {name: id_ for name, id_ in numbers.items() if _SYSTEM_ID.fullmatch(id_) and uses[id_] == 1} | {"root": "0"}
