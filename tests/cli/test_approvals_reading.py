"""The readers of known-good digests, on what the real tools write."""

import base64
import bz2
import hashlib
import json
import os
import subprocess
import tarfile
from datetime import UTC, datetime
from pathlib import Path

import pytest
import zstandard

from tamperline_cli.approvals import artifact_sources, parts
from tamperline_cli.approvals.known_good import formats, paths
from tamperline_cli.approvals.known_good.paths import Artifact, Placement
from tamperline_terminal.errors import CommandError
from tests.support.system import checksum

A, B = (hashlib.sha256(each).hexdigest() for each in (b"a", b"b"))
CONTROL = "Package: plexd\nVersion: 2.4\nArchitecture: all\nMaintainer: nobody\nDescription: none\n"
PLAIN = ["usr/bin/a", "usr/share/two  words", "etc/café", "opt/x) = y"]
PACKAGED = [name.replace("etc/", "srv/") for name in PLAIN]
ODD = ["usr/new\nline", "usr/back\\slash", "usr/re\rturn", "usr/caf\udce9", "usr/form\x0cfeed"]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


def tree(names, top="."):
    """Writes the files, and returns each one's digest by the path that a host would report."""
    for number, name in enumerate(names):
        Path(top, name).parent.mkdir(parents=True, exist_ok=True)
        Path(top, name).write_text(f"file {number}")
    return {f"/{name}".replace("\udce9", "\\udce9"): checksum(f"file {number}") for number, name in enumerate(names)}


def source_of(content):
    Path("input").write_bytes(content if isinstance(content, bytes) else content.encode())
    return formats.read(Path("input"))


def read(content, **placement):
    return {path: digest for digest, path in paths.place(source_of(content), Placement(**placement))}


def refusal(content, **placement):
    with pytest.raises(CommandError) as caught:
        read(content, **placement)
    return str(caught.value)


def package(names, compression="gzip", conffiles=""):
    expected = tree(names, "package")
    Path("package/DEBIAN").mkdir(exist_ok=True)
    Path("package/DEBIAN/control").write_text(CONTROL)
    if conffiles:
        Path("package/DEBIAN/conffiles").write_text(conffiles)
    Path("package/DEBIAN").chmod(0o755)
    run("dpkg-deb", f"-Z{compression}", "--build", "package", "plexd.deb")
    return Path("plexd.deb").read_bytes(), expected


def repacked(name, data, *more):
    """With a control file, if it begins with its data."""
    entry = tarfile.TarInfo("control")
    entry.size = len(CONTROL)
    control = [("control.tar", entry.tobuf() + CONTROL.encode().ljust(2048, b"\0"))] * name.startswith("data")
    members = (("debian-binary", b"2.0\n"), *control, (name, data), *more)
    return b"!<arch>\n" + b"".join(f"{n:<48}{len(d):<10}`\n".encode() + d + b"\n" * (len(d) % 2) for n, d in members)


@pytest.mark.parametrize(
    ("tool", "names"),
    [
        *((["sha256sum", *flags], PLAIN + ODD) for flags in ([], ["-b"], ["--tag"], ["-z"])),
        (["openssl", "dgst", "-sha256"], PLAIN),
        (["openssl", "dgst", "-sha256", "-r"], PLAIN),
    ],
)
def test_each_tools_manifest_gives_the_paths_that_scan_reports(tool, names):
    expected = tree(names)

    assert read(run(*tool, *names)) == read(run(*tool, *(f"./{name}" for name in names))) == expected


def test_a_manifest_reads_the_same_however_it_was_saved():
    expected = tree(PLAIN)
    text = run("sha256sum", *PLAIN).decode()
    lines = text.splitlines()
    saved = [text.replace("\n", "\r\n").encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")]
    saved += [text.replace("\n", "\r"), text.rstrip(), "# release\n\n" + text * 2]
    saved += ["".join(f"\ufeff  {line[:64].upper()}{gap}{line[66:]}\n" for line in lines) for gap in (" ", "\t")]

    assert [read(each) for each in saved] == [expected] * len(saved)
    assert read(f"{A}  /etc/x \n").keys() == {"/etc/x", "/etc/x "}


def test_only_the_signed_part_of_a_signed_manifest_counts():
    def signed(text):
        armour = "-----BEGIN PGP SIGNATURE-----\n\niHUEARYKAB0WIQ==\n=Ab1c\n-----END PGP SIGNATURE-----\n"
        return f"-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA512\n\n{text}\n{armour}"

    good, other = signed(f"- {A}  /usr/bin/a"), f"{B}  /usr/bin/b\n"

    assert read(good) == read(good.replace("\n", "\r\n")) == {"/usr/bin/a": checksum("a")}
    assert "not checked" in source_of(good).notes[0]
    assert refusal(good + other) == "input, line 10: there is text after the PGP signature"
    assert "line 2: expected a SHA-256" in refusal(other + good)
    assert "cut short" in refusal(good[:-30])


def test_rpms_dump_gives_its_files_and_ssh_keygen_its_fingerprints():
    dump = (
        f"/usr/bin/a b 12 1700000000 {A} 0100755 root root 0 0 0 X\n"
        f"/usr/share/a 0 1700000000 {'0' * 64} 040755 root root 0 0 0 X\n"
        f"/usr/bin/c 1 1700000000 {'0' * 64} 0120777 root root 0 0 0 a b\n"
        f"/var/log/a 0 1700000000 {'0' * 64} 0100644 root root 0 0 0 X\n"
    )
    fingerprint = "SHA256:" + checksum("key").rstrip("=")

    assert read(dump) == {"/usr/bin/a b": checksum("a")}
    assert source_of(dump).skipped == {"folders, links and devices": 2, "files without a SHA-256": 1}
    assert read(f"256 {fingerprint} root@web-1 (ED25519)\n", any_path=True) == {"": fingerprint}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{A[:63]}  /x", "not 64 hex digits"),
        (f"{A[:63]}g  /x", "expected a SHA-256"),
        ("<<<<<<< HEAD", "expected a SHA-256"),
        ("\0" * 8, "not a line of text"),
        (f"\\{A}  /x\\t", "an escape other than"),
        pytest.param(f"{A}  /{'x' * 40_000}", "more than 32,768 characters", id="long"),
    ],
)
def test_one_damaged_line_refuses_the_file_and_is_named(line, cause):
    message = refusal(f"{B}  /usr/bin/b\n{line}")

    assert message.startswith("input, line 2: ")
    assert cause in message


@pytest.mark.parametrize(
    ("line", "counted_as", "alone"),
    [
        (f"{A[:32]}  /x", "digests of another algorithm", "looks like MD5"),
        (f"{A}{B}  /x", "digests of another algorithm", "looks like SHA-512"),
        (f"SHA3-256(/x)= {A}", "digests of another algorithm", "looks like SHA3-256"),
        ("sha256sum: /etc/ssh: Is a directory", "messages of the tool that made the list", "no SHA-256"),
        (f"{A}  -", "digests without a usable name", "has no file name"),
        (f"{A}  ../x", "digests without a usable name", "does not say where"),
        pytest.param(f"{A}  /{'x' * 4096}", "paths longer than 4096 characters", "longer than 4096", id="long"),
    ],
)
def test_a_harmless_line_is_skipped_and_counted(line, counted_as, alone):
    source = source_of(f"{line}\n{B}  /usr/bin/b\n")

    assert paths.place(source, Placement()) == [(checksum("b"), "/usr/bin/b")]
    assert source.skipped == {counted_as: 1}
    assert alone in refusal(line)


def test_a_name_outside_the_build_folder_is_skipped_and_counted():
    source = source_of(f"{A}  README\n{B}  stage/usr/bin/b\n")

    assert paths.place(source, Placement(strip="stage")) == [(checksum("b"), "/usr/bin/b")]
    assert source.skipped == {"names outside the folder of --strip": 1}


@pytest.mark.parametrize("gap", ["  *", "   ", "    *", "\t\t", " \t"])
def test_a_star_or_more_spaces_before_a_name_are_no_part_of_it(gap):
    assert [*read(f"{A}{gap}tool", root="/opt")] == ["/opt/tool"]
    assert "as in line 1, is read without it" in source_of(f"{A}{gap}tool").notes[0]
    assert [*read(f"{A}  ./*tool", root="/opt")] == ["/opt/*tool"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# nothing\n", "no SHA-256"),
        (b"\x7fELF\2\1\1", "is a program"),
        (b"\x1f\x8b\x08", "unpack it"),
        (b"\xff\xfea", "begins like UTF-16"),
        ('<?xml version="1.0"?><bom/>', "this is XML"),
        ("spdxVersion: SPDX-2.3\n", "YAML"),
        ("SPDXVersion: SPDX-2.3\nDocumentComment: <text>cut", "line 2: it is cut short"),
        ('{"spdxVersion": "SPDX-1.2"}', "neither SPDX 2 or 3 nor CycloneDX"),
        ('{"linux/amd64": {}, "linux/arm/v7": null}', "no bill of materials for linux/amd64, linux/arm/v7"),
        ('{"spdxVersion": "SPDX-2.3",\n"files": [', "line 2: the JSON is damaged"),
        ('{"spdxVersion": "SPDX-2.3", "files": [7]}', "skipped entries that are not objects: 1"),
        ('{"bomFormat": "CycloneDX", "components": [{"type": "library"}]}', "no SHA-256 digest of a file; skipped pa"),
        pytest.param("[" * 100_000, "nested more than 100 levels", id="deep"),
        (b"!<arch>\n" + b"libx.o".ljust(48) + b"0         `\n", "not a Debian package"),
    ],
)
def test_what_is_no_list_of_digests_is_refused_for_what_it_is(content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize("name", ["plexd", "./plexd", "dist/plexd", "bin/plexd", "../usr/bin/plexd", "-", ""])
def test_a_name_that_does_not_say_where_the_file_is_installed_is_never_guessed(name):
    line = f"{A}  {name}\n"

    assert "add one of these" in refusal(line)
    assert read(line, paths=["/opt/plexd", "plexd"]) == {"/opt/plexd": checksum("a"), "plexd": checksum("a")}
    assert read(line, any_path=True) == {"": checksum("a")}


def test_a_root_goes_before_the_names_and_a_build_folder_comes_off():
    assert [*read(f"{A}  ./plexd", root="/usr/local/bin/")] == ["/usr/local/bin/plexd"]
    assert [*read(f"{A}  ./plexd", root=".")] == ["plexd"]
    assert [*read(f"{A}  /ci/stage/usr/bin/a\n{B}  /ci/stage/bin/b", strip="/ci/stage")] == ["/usr/bin/a", "/bin/b"]
    assert [*read(f"{A}  ./dist/plexd", strip="dist/", root="/opt")] == ["/opt/plexd"]
    assert "not in the folder" in refusal(f"{A}  distant/plexd", strip="dist", root="/opt")
    assert "use --root" in refusal("".join(f"{A}  file-{n}\n" for n in range(17)), paths=["/opt/plexd"])


def test_an_empty_file_is_not_good_at_any_path():
    manifest = f"{A}  /etc/a\n{hashlib.sha256().hexdigest()}  /etc/empty\n"

    assert len(read(manifest)) == 2
    assert paths.place(source_of(manifest), Placement(any_path=True)) == [(checksum("a"), "")]


def test_only_the_folders_that_are_merged_into_usr_have_twins():
    given = ["/bin/a", "/usr/sbin/b", "/usr/lib64/c/d", "/usr/local/bin/e", "/usr/libexec/f", "/usr/lib", "bin/g", ""]

    twins = {path for _, path in artifact_sources.with_usr_aliases(Artifact("", each) for each in given)} - set(given)

    assert twins == {"/usr/bin/a", "/sbin/b", "/lib64/c/d"}


@pytest.mark.parametrize("compression", ["gzip", "xz", "zstd", "none"])
def test_a_package_gives_its_files_and_hard_links_and_is_refused_if_cut(compression):
    names = [*PACKAGED, "usr/caf\udce9", "plexd", f"usr/{'long' * 40}"]
    tree(names, "package")
    os.link("package/usr/bin/a", "package/usr/bin/hard")
    Path("package/usr/bin/soft").symlink_to("a")
    whole, expected = package(names, compression)

    assert read(whole) == expected | {"/usr/bin/hard": expected["/usr/bin/a"]}
    assert {each.path: each.value for each in source_of(whole).manifest.files}["/usr/bin/soft"] == "a"
    for length in (8, 30, 72, whole.index(b"data.tar"), len(whole) // 2, len(whole) - 2):
        assert "damaged or cut short" in refusal(whole[:length])


@pytest.mark.parametrize("compression", ["gzip", "xz", "zstd", "none"])
def test_a_packages_configuration_files_are_left_out_and_counted(compression):
    kept = ["usr/bin/a", "usr/etc/b", "etcetera/c"]
    listed = "/etc/pam.d/a\n/opt/a/two words.conf\nremove-on-upgrade /etc/old\n/var/lib/a.conf\n"
    names = [*kept, "etc/pam.d/a", "etc/unlisted", "opt/a/two words.conf", "var/lib/a.conf"]
    whole, digests = package(names, compression, listed)

    assert read(whole) == {f"/{name}": digests[f"/{name}"] for name in kept}
    assert source_of(whole).skipped == {"configuration files, which are never approved": 4}


def test_conffiles_is_read_in_every_spelling_and_refused_if_it_cannot_be():
    package(["usr/bin/a", "opt/a", "opt/b", "opt/c d"])
    data = ("data.tar", run("dpkg-deb", "--fsys-tarfile", "plexd.deb"))
    Path("conffiles").write_bytes(b"\nremove-on-upgrade  /opt/a \r\nopt//b\none two /opt/c d")
    Path("control").write_text(CONTROL)
    control = run("tar", "-c", "conffiles", "control")

    assert [*read(repacked("control.tar", control, data))] == ["/usr/bin/a"]
    for members in (("control.tar.lz4", control, data), ("control.tar", control[:520], data)):
        assert "damaged or cut short" in refusal(repacked(*members))
    os.truncate("conffiles", (16 << 20) + 1)
    assert "larger than 16 MiB" in refusal(repacked("control.tar.gz", run("tar", "-cz", "conffiles"), data))


@pytest.mark.parametrize("placement", [Placement(any_path=True), Placement(paths=["/etc/a"])])
def test_a_copy_does_not_bring_a_configuration_file_back(placement):
    tree(["etc/a", "usr/bin/a"], "package")
    os.link("package/etc/a", "package/usr/example")
    whole, digests = package(["etc/a", "usr/bin/a"])

    assert [digest for digest, _ in paths.place(source_of(whole), placement)] == [digests["/usr/bin/a"]]
    assert read(whole).keys() == {"/usr/bin/a", "/usr/example"}


def test_damage_inside_a_whole_package_is_not_taken_for_its_end():
    _, expected = package(PACKAGED)
    tar = run("dpkg-deb", "--fsys-tarfile", "plexd.deb")
    header, packed = tar.index(b"./usr/bin/a"), run("gzip", input=tar)

    assert read(repacked("data.tar.bz2", bz2.compress(tar))) == expected
    for name, data in (
        ("data.tar", tar[:header]),
        ("data.tar", tar[:header] + b"!" + tar[header + 1 :]),
        ("data.tar.gz", packed[:-8] + bytes(8)),
        ("data.tar.zst", zstandard.compress(tar)[:-20]),
        ("data.tar.lz4", tar),
    ):
        assert "damaged or cut short" in refusal(repacked(name, data))


@pytest.mark.parametrize("format_", ["gnu", "pax", "ustar"])
def test_long_names_and_links_are_read_in_each_tar_format(format_):
    long = f"usr/{'long/' * 25}café"
    expected = tree([long, "usr/z"], "package")
    Path("package/usr/soft").symlink_to("z")
    os.link("package/usr/soft", "package/usr/soft-again", follow_symlinks=False)
    if format_ != "ustar":  # which has no room for a link's long target
        os.link(f"package/{long}", "package/usr/more")
        expected["/usr/more"] = expected[f"/{long}"]
    whole = repacked("data.tar", run("tar", "-c", f"--format={format_}", "--sort=name", "-C", "package", "."))

    assert read(whole) == expected
    assert [each.value for each in source_of(whole).manifest.files if each.type == "symlink"] == ["z", "z"]


def test_spdx_gives_files_and_counts_what_it_skips():
    from spdx_tools.spdx import model as spdx
    from spdx_tools.spdx.writer.write_anything import write_file

    sha1 = spdx.Checksum(spdx.ChecksumAlgorithm.SHA1, A[:40])
    a, b = (spdx.Checksum(spdx.ChecksumAlgorithm.SHA256, each) for each in (A, B))
    made = [spdx.Actor(spdx.ActorType.TOOL, "test")], datetime(2026, 1, 1, tzinfo=UTC).replace(tzinfo=None)
    document = spdx.Document(
        spdx.CreationInfo("SPDX-2.3", "SPDXRef-DOCUMENT", "plexd", "https://example.org/plexd", *made),
        packages=[spdx.Package("SPDXRef-p", "plexd", spdx.SpdxNoAssertion(), checksums=[b])],
        files=[spdx.File("./usr/bin/a", "SPDXRef-a", [sha1, a]), spdx.File("./etc/old", "SPDXRef-b", [sha1])],
    )
    write_file(document, "bom.spdx.json", validate=False)
    text = Path("bom.spdx.json").read_text()

    assert read(text) == read(text.encode("utf-16")) == {"/usr/bin/a": checksum("a")}
    assert read(json.dumps({"predicate": json.loads(text)})) == read(text)
    assert list(source_of(text).skipped.values()) == [1, 1]
    assert "skipped files whose SHA-256 is not 64 hex digits: 1" in refusal(text.replace(A, A[1:]))

    write_file(document, "bom.spdx", validate=False)
    tagged = Path("bom.spdx").read_text()
    for saved in (tagged, tagged.replace("\n", "\r"), tagged.replace("\n", " \r\n").encode("utf-16")):
        assert read(saved) == read(text)
        assert source_of(saved).skipped == source_of(text).skipped


def spdx_file(name, *digests):
    return {"fileName": name, "checksums": [{"algorithm": "SHA256", "checksumValue": each} for each in digests]}


@pytest.mark.parametrize(
    ("odd", "counted_as"),
    [
        ({"fileName": "", "checksums": [{"algorithm": "SHA1", "checksumValue": "0" * 40}]}, "files without a name"),
        (spdx_file(None, B), "files without a name"),
        (spdx_file("/b", "NOASSERTION"), "files whose SHA-256 is not 64 hex digits"),
        (spdx_file("/b", A, B), "files with two different SHA-256 digests"),
        ({"fileName": "/b", "checksums": "none"}, "files without a SHA-256"),
        (None, "entries that are not objects"),
    ],
)
def test_one_useless_entry_of_a_bill_of_materials_is_skipped_and_counted(odd, counted_as):
    text = json.dumps({"spdxVersion": "SPDX-2.3", "files": [odd, spdx_file("/a", A)]})

    assert read(text) == read(text[:-1] + f', "size": {"9" * 5000}}}') == {"/a": checksum("a")}
    assert source_of(text).skipped == {counted_as: 1}


def test_a_checksum_in_tag_value_text_belongs_only_to_its_own_file():
    text = (
        "SPDXVersion: SPDX-2.3\nSPDXID: SPDXRef-DOCUMENT\n"
        f"FileName: ./usr/bin/a\nSPDXID: SPDXRef-a\nFileChecksum: SHA256: {A}\n"
        f"FileComment: <text>as in\nFileName: /usr/bin/quoted\nFileChecksum: SHA256: {B}\n</text>\n"
        "FileName: ./usr/bin/unhashed\nSPDXID: SPDXRef-unhashed\n"
        f"SPDXID: SPDXRef-nameless\nFileChecksum: SHA256: {B}\n"
        f"PackageName: p\nSPDXID: SPDXRef-p\nPackageChecksum: SHA256: {B}\n"
    )

    assert read(text) == {"/usr/bin/a": checksum("a")}
    assert list(source_of(text).skipped.values()) == [1, 1, 1]


def test_spdx_3_gives_files_and_hashes_wherever_the_graph_has_them():
    def element(type_, name, *hashes):
        return {"type": type_, "spdxId": f"urn:{name}", "name": name, "verifiedUsing": hashes}

    def hashed(algorithm, value):
        return {"type": "Hash", "algorithm": algorithm, "hashValue": value}

    graph = [
        element("software_File", "./usr/bin/a", hashed("sha3_256", B), hashed("sha256", A)),
        {"type": "software_Sbom", "element": ["urn:a", element("software_File", "/usr/bin/b", "_:b")]},
        hashed("sha256", B) | {"@id": "_:b"},
        element("software_File", "/usr/bin/c", hashed("sha1", A[:40])),
        element("software_Package", "/usr/bin/p", hashed("sha256", B)),
    ]
    text = json.dumps({"@context": "https://spdx.org/rdf/3.0.1/spdx-context.jsonld", "@graph": graph})

    assert read(text) == {"/usr/bin/a": checksum("a"), "/usr/bin/b": checksum("b")}
    assert list(source_of(text).skipped.values()) == [1, 1]


def test_each_platform_of_an_image_is_read_and_named():
    def image(digest):
        return {"SPDX": {"spdxVersion": "SPDX-2.3", "files": [spdx_file("app/run", digest)]}}

    source = source_of(json.dumps({"linux/amd64": image(A), "linux/arm/v7": image(B), "linux/s390x": {}}))

    assert paths.place(source, Placement()) == [(checksum("a"), "/app/run"), (checksum("b"), "/app/run")]
    assert source.notes == ["it covers the platforms linux/amd64, linux/arm/v7"]
    assert source.skipped == {"platforms without a bill of materials": 1}


def test_cyclonedx_gives_the_files_at_any_depth_and_no_package():
    from cyclonedx.model import HashAlgorithm, HashType
    from cyclonedx.model.bom import Bom
    from cyclonedx.model.component import Component, ComponentType
    from cyclonedx.output.json import JsonV1Dot6

    def component(name, type_, digest, *inner):
        hashes = [HashType(alg=HashAlgorithm.SHA_256, content=digest), HashType(alg=HashAlgorithm.MD5, content=A[:32])]
        return Component(name=name, type=type_, hashes=hashes, components=inner)

    library = component("/usr/lib/p", ComponentType.LIBRARY, B, component("usr/bin/a", ComponentType.FILE, A))
    bom = Bom(components=[component("plexd", ComponentType.APPLICATION, B, library)])
    text = JsonV1Dot6(bom).output_as_string()

    assert read(text) == {"/usr/bin/a": checksum("a")}
    assert list(source_of(text).skipped.values()) == [2]


def test_parts_fit_a_request_and_do_not_depend_on_the_order_of_the_input():
    digests = [base64.b64encode(number.to_bytes(32)).decode() for number in range(25_001)]
    long = [Artifact(digest, "é" * 4000) for digest in digests[:400]]

    assert [len(part) for part in parts.split(Artifact(each, "") for each in digests)] == [25_000, 1]
    assert parts.split(long) == parts.split(long[::-1] + long)
    assert max(len(json.dumps(parts.as_sent(part))) for part in parts.split(long)) < 4 << 20
    assert sum(map(len, parts.split(long))) == 400


@pytest.mark.long
def test_the_most_digests_are_a_hundred_thousand():
    text = "".join(f"{number + 1:064x}  /x\n" for number in range(100_001))

    assert "more than 100,000 digests" in refusal(text)
    assert len(source_of(text[69:]).entries) == 100_000
