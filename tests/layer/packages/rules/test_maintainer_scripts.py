"""dpkg's scripts count as files of their package."""

from tamperline.packages.formats.inventory import Layout
from tests.layer.packages.rules.scenes import GONE, Scene, deb, each_of, program, text

INFO = "/var/lib/dpkg/info"
POSTINST, POSTRM, QUALIFIED = f"{INFO}/a.postinst", f"{INFO}/a.postrm", f"{INFO}/a:amd64.postinst"
ONE, TWO, EVIL = program("one"), program("two"), program("evil")
OLD, NEW = deb("a", "1", script="one"), deb("a", "2", script="two")
WITHOUT = NEW._replace(scripts={})
KERNELS = [deb(f"linux-{n}", n, source="linux")._replace(scripts={"postrm": "one"}) for n in "12"]
LEFT = f"{INFO}/linux-1.postrm"
COMPILED = "/usr/lib/__pycache__/a.cpython-311.pyc"
MODULES = [deb("a", n, {"/usr/lib/a.py": text(n)}) for n in "12"]


def upgrade(has, had=None, new=NEW, **more):
    had = had or {POSTINST: ONE}
    return Scene([OLD], [new], had=had, has=has, listed={"a": list(had)}, lists={"a": list(has)}, **more)


def moved(to):
    script, layout = f"{to}/info/a.postinst", Layout(links=(("/var/lib/dpkg", to),))
    return upgrade({script: TWO}, {script: ONE}, layout=layout)


def first(has, *, listed=True, **more):
    return Scene(None, [OLD], has=has, lists={"a": list(has) if listed else []}, **more)


# fmt: off
CASES = [
    ("an upgrade replaces a script", upgrade({POSTINST: TWO})),
    ("one with an architecture in its name", upgrade({QUALIFIED: TWO}, {QUALIFIED: ONE})),
    ("a package becomes one for several architectures", upgrade({QUALIFIED: TWO})),
    ("an edited one", upgrade({POSTINST: EVIL}), f"differs {POSTINST}"),
    ("an edited one under the other name", upgrade({POSTINST: TWO, QUALIFIED: EVIL}), f"differs {QUALIFIED}"),
    ("the old one stays", upgrade({POSTINST: ONE}), f"differs {POSTINST}"),
    ("a deleted one", upgrade({}), f"differs {POSTINST}"),
    ("a planted one", upgrade({POSTINST: TWO, POSTRM: EVIL}), f"unlisted {POSTRM}"),
    ("a package may choose the mode", upgrade({POSTINST: program("two", "0555")})),
    ("but not one that lets all write", upgrade({POSTINST: program("two", "0757")}), f"differs {POSTINST}"),
    ("nor another owner", upgrade({POSTINST: program("two", owner="102")}), f"differs {POSTINST}"),
    ("the new version has none", upgrade({}, new=WITHOUT)),
    ("and no source has the old", upgrade({}, new=WITHOUT, lacks={"a 1": "unknown_version"})),
    ("and the old one is left", upgrade({POSTINST: ONE}, new=WITHOUT), f"unowned {POSTINST}"),
    ("without a source they lie behind the finding", upgrade({POSTINST: TWO}, lacks={"*": "no_source"}), "no_source a"),
    ("the database is on another disk", moved("/data/dpkg")),
    ("but not where a script has a job", moved("/etc/dpkg"), "unlisted /etc/dpkg/info/a.postinst"),
    ("an installation is one finding",
     Scene([], [NEW], has={POSTINST: TWO}, lists={"a": [POSTINST]}), "installed a"),
    ("and an edit in it another",
     Scene([], [NEW], has={POSTINST: EVIL}, lists={"a": [POSTINST]}), "installed a", f"differs {POSTINST}"),
    ("a removal is one finding", Scene([OLD], [], had={POSTINST: ONE}, listed={"a": [POSTINST]}), "removed a"),
    ("an old kernel leaves its postrm until the purge",
     Scene(KERNELS, KERNELS[1:], keeps={LEFT: ONE}, listed={"linux-1": [LEFT]})),

    ("a first scan", first({POSTINST: ONE})),
    ("that does not watch them", first({POSTINST: GONE}, listed=False)),
    ("an edited one at the first scan", first({QUALIFIED: EVIL}), f"differs {QUALIFIED}"),
    ("also if the host does not list it", first({POSTINST: EVIL}, listed=False), f"differs {POSTINST}"),
    ("a planted one need not be executable", first({POSTRM: text("evil")}), f"unlisted {POSTRM}"),
    ("one of no package", first({f"{INFO}/b.prerm": EVIL}, listed=False), f"unowned {INFO}/b.prerm"),
    ("the postrm of a package that was removed", first({f"{INFO}/b.postrm": ONE}, listed=False)),
    ("those of a package without a manifest", first({POSTINST: EVIL}, lacks={"*": "unknown_version"})),

    ("bytecode is not generated because the host lists it",
     Scene(MODULES[:1], MODULES[1:], has={COMPILED: text("evil")}, lists={"a": [COMPILED]}), f"unlisted {COMPILED}"),
]
# fmt: on


@each_of(CASES)
def test_what_is_told(scene, told):
    assert scene.told() == told
