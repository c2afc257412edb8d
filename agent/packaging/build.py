"""`make agent`: stages one tree, and packs it as a .deb and as an .rpm.

It runs in an environment that has the libraries of requirements/agent.txt. The same sources, Python and tools give the
same bytes.
"""

import argparse
import compileall
import hashlib
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from modulefinder import ModuleFinder
from pathlib import Path
from py_compile import PycInvalidationMode
from string import Template

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
NAME = "tamperline-agent"
MAX_BYTES = 15_000_000
_SOURCES = [ROOT / "agent", ROOT / "cli", ROOT / "layers/shared"]
_CODE, _UNITS, _DOCS = f"usr/lib/{NAME}", "usr/lib/systemd/system", f"usr/share/doc/{NAME}"
# Imported only where the agent does not go, or where it can do without.
_LEFT_OUT = {"blake3", "cryptography", "rich"}
# These links are part of the package. So no preset switches a unit off, and no script adds to /etc for a scan to find.
_AT_BOOT = ("tamperline-enrol.service", "tamperline-leave.service")
_DEB_SCRIPTS = {
    "postinst": "after_install",
    "prerm": 'if [ "$1" = remove ]; then before_removal; fi',
    "postrm": 'case "$1" in remove) after_removal ;; purge) purge ;; esac',
}
_BLOCK = 4096
_SOME_DAY = "1767225600"  # for sources that are not a checkout


def stage(tree: Path) -> None:
    libraries = [metadata.distribution(name) for name in re.findall(r"(?m)^([\w-]+)==", _pins())]
    for library in libraries:
        _add_library(library, tree / _CODE)
    _add_own_code(tree / _CODE)
    # Shipped, the bytecode is vouched for as the source is. Another version of Python ignores it, and starts slower.
    mode = PycInvalidationMode.CHECKED_HASH
    if not compileall.compile_dir(tree / _CODE, ddir=f"/{_CODE}", quiet=1, invalidation_mode=mode):
        sys.exit("The agent does not compile.")
    _write(tree / "usr/bin" / NAME, (HERE / NAME).read_text(), mode=0o755)
    _add_units(tree / _UNITS)
    _write(tree / _DOCS / "agent-package.md", (ROOT / "docs/reference/agent-package.md").read_text())
    _write(tree / _DOCS / "copyright", "\n".join(map(_licence, libraries)))


def installed_bytes(tree: Path) -> int:
    """In whole blocks, as a disk has them. Ends the build if that is too much."""
    size = sum(-(-path.lstat().st_size // _BLOCK) * _BLOCK for path in tree.rglob("*"))
    if size > MAX_BYTES:
        sys.exit(f"The agent would take {size / 1e6:.1f} MB, and may take {MAX_BYTES / 1e6:.0f} MB.")
    return size


def pack_deb(tree: Path, version: str, scratch: Path) -> Path:
    root, package = scratch / "deb", scratch / f"{NAME}_{version}-1_all.deb"
    shutil.copytree(tree, root, symlinks=True)
    files = sorted(path for path in tree.rglob("*") if path.is_file() and not path.is_symlink())
    sums = (f"{hashlib.md5(path.read_bytes()).hexdigest()}  {path.relative_to(tree)}\n" for path in files)  # noqa: S324
    _write(root / "DEBIAN/md5sums", "".join(sums))
    _write(root / "DEBIAN/control", _filled("control", version=version, kilobytes=installed_bytes(tree) // 1024))
    for name, call in _DEB_SCRIPTS.items():
        _write(root / "DEBIAN" / name, f"#!/bin/sh\n{(HERE / 'scripts.sh').read_text()}\n{call}\n", mode=0o755)
    _run("dpkg-deb", "--root-owner-group", "-Zxz", "--build", root, package)
    return package


def pack_rpm(tree: Path, version: str, scratch: Path) -> Path:
    spec = scratch / f"{NAME}.spec"
    _write(spec, _filled(spec.name, version=version, scripts=(HERE / "scripts.sh").read_text()))
    _run("rpmbuild", "-bb", f"--define=_topdir {scratch}/rpm", f"--define=staged {tree}", spec)
    (package,) = scratch.glob("rpm/RPMS/noarch/*.rpm")
    return package


def _pins() -> str:
    return (ROOT / "requirements/agent.txt").read_text()


def _add_library(library: metadata.Distribution, code: Path) -> None:
    if "-none-any" not in (library.read_text("WHEEL") or ""):
        sys.exit(f"{library.name} is compiled, and so would not run on every host.")
    for file in library.files or ():
        if file.parts[0].isidentifier() and "__pycache__" not in file.parts:  # no metadata, and no commands
            _copy(Path(file.locate()), code / file)


def _add_own_code(code: Path) -> None:
    """The agent, and of the rest only the modules that it imports, with the data files beside them."""
    finder = ModuleFinder(list(map(str, _SOURCES)))
    for path in sorted((ROOT / "agent/tamperline_agent").rglob("*.py")):
        finder.import_hook(".".join(path.relative_to(ROOT / "agent").with_suffix("").parts).removesuffix(".__init__"))
    for module in finder.modules.values():
        if file := getattr(module, "__file__", None):
            source = next(each for each in _SOURCES if Path(file).is_relative_to(each))
            for path in (Path(file), *Path(file).parent.glob("*.toml")):
                _copy(path, code / path.relative_to(source))
    there = {path.name for path in code.iterdir()} | sys.stdlib_module_names | _LEFT_OUT
    if lacking := sorted({name.partition(".")[0] for name in finder.any_missing()} - there):
        sys.exit(f"The agent imports {', '.join(lacking)}, which requirements/agent.txt does not have.")
    _write(code / "__main__.py", "from tamperline_agent.packaged.main import main\n\nmain()\n")


def _add_units(folder: Path) -> None:
    for unit in (HERE / "units").glob("*.service"):
        _write(folder / unit.name, unit.read_text() + (HERE / "units/every-service.conf").read_text())
    (wanted := folder / "multi-user.target.wants").mkdir()
    for name in _AT_BOOT:
        (wanted / name).symlink_to(f"../{name}")


def _licence(library: metadata.Distribution) -> str:
    texts = [file.read_text() for file in sorted(library.files or ()) if re.match("LICEN[CS]E|COPYING", file.name)]
    if not texts:
        sys.exit(f"{library.name} comes without its licence.")
    return "\n".join([f"== This package includes {library.name} {library.version} ==\n", *texts])


def _filled(template: str, **values: object) -> str:
    return Template((HERE / template).read_text()).substitute(values)


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def _write(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)


def _run(*command: str | Path) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")


def _last_commit_time() -> str:
    git = shutil.which("git")
    command = [str(git), "-C", str(ROOT), "log", "-1", "--format=%ct"]
    return (git and subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()) or _SOME_DAY


def main() -> None:
    packers = {"deb": (pack_deb, "dpkg-deb"), "rpm": (pack_rpm, "rpmbuild")}
    parser = argparse.ArgumentParser(description="Build the agent's packages.")
    parser.add_argument("--only", choices=packers)
    parser.add_argument("--into", type=Path, default=ROOT / "dist")
    options = parser.parse_args()
    chosen = {kind: packer for kind, packer in packers.items() if options.only in (None, kind)}
    for kind, (_, tool) in chosen.items():
        if not shutil.which(tool):
            sys.exit(f"The .{kind} needs {tool}. Install it, or build only the other with ARGS='--only ...'.")
    os.umask(0o022)
    os.environ.setdefault("SOURCE_DATE_EPOCH", _last_commit_time())
    # To both package managers, what follows a ~ comes before the release.
    version = runpy.run_path(str(ROOT / "layers/shared/tamperline/__init__.py"))["VERSION"].replace(".dev", "~dev")
    with tempfile.TemporaryDirectory() as scratch:
        stage(tree := Path(scratch, "tree"))
        size = installed_bytes(tree)
        packages = [pack(tree, version, Path(scratch)) for pack, _ in chosen.values()]
        options.into.mkdir(parents=True, exist_ok=True)
        for package in packages:
            print(f"{shutil.move(package, options.into / package.name)}: {size / 1e6:.1f} MB installed")


if __name__ == "__main__":
    main()
