"""The pure rules: globs, sections, what counts as narrowing, and editing a policy's text."""

import itertools
import json
import os
import random
import re
import tomllib

import pytest

from tamperline.errors import Refusal
from tamperline.policies import narrowing, policy_text
from tamperline.policies.policy_text import parse
from tamperline.violations import paths
from tamperline.watching import config, patterns, scope, watch_list
from tamperline.watching.watch import PATH, Watch, raw
from tamperline.watching.watch_list import WatchList

ETC = 'paths = ["/etc"]\n'


def is_watched(watches, path):
    return scope.is_watched(scope.Scope(map(scope.area_of, watches)).at(raw(path)), raw(path))


def words(before, after):
    return list(map(str, narrowing.between(parse(before), parse(after))))


def plainly(glob):
    """The expression that tries every way."""
    meaning = {"/**": "(/.*)?", "*": "[^/]*", "?": "[^/]"}
    tokens = re.findall(r"/\*\*(?=/)|\*\*+|.", glob)
    return "".join(".*" if each.startswith("**") else meaning.get(each, each) for each in tokens)


def test_a_glob_matches_what_trying_every_way_would():
    dice = random.Random(1)
    texts = ["".join(each) for length in range(7) for each in itertools.product("ab/", repeat=length)]
    for _ in range(250):
        glob = "".join(dice.choices(["a", "b", "/", "*", "*", "**", "/**/", "?"], k=dice.randint(1, 7)))
        ours, plain = patterns.any_of([glob.encode()]), re.compile(plainly(glob))

        assert [each for each in texts if ours.fullmatch(each.encode())] == [*filter(plain.fullmatch, texts)], glob


@pytest.mark.parametrize("glob", [b"*a" * 40 + b"b", b"**a" * 40 + b"b", b"/**/a*a*" * 20 + b"b", b"*?" * 40 + b"b"])
def test_a_glob_with_many_wildcards_comes_to_an_end(glob):
    assert not patterns.any_of([glob]).fullmatch(b"a" * 255)
    assert not patterns.any_of([glob]).fullmatch((b"/" + "aaé".encode() * 25) * 40)
    assert not patterns.starred(glob).fullmatch(b"a" * 255)


def test_sections_add_up_for_a_name_that_fits_in_any_case():
    found = parse(
        ETC + '[hosts."web-*"]\npaths = ["/srv"]\nmax_file_size = "4G"\n[hosts."*.eu"]\nexclude = ["*.tmp"]\n'
    )

    both = (Watch(PATH, "/etc", ("*.tmp",)), Watch(PATH, "/srv", ("*.tmp",)))
    assert found.for_host("WEB-1.eu") == WatchList(both, {"max_file_size": 4 << 30})
    assert found.for_host("myweb-1.europe") == found.for_host("") == WatchList((Watch(PATH, "/etc"),), {})


def test_a_hosts_own_file_has_the_sections_that_fit_its_host_name():
    text = f'{ETC}[hosts."{os.uname().nodename}"]\npaths = ["/srv"]\n[hosts."not a host name"]\npaths = ["/opt"]'

    assert [each.path for each in config.watch_list(tomllib.loads(text), text).watches] == ["/etc", "/srv"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "names nothing to watch"),
        ('[hosts."a"]\n' + ETC, "above the first section"),
        (ETC + 'exclude = ["/**"]', "leaves out everything"),
        (ETC + "[hosts.a]\n[hosts.b]\npaths = [1]", "line 4: item 1 of paths"),
        (ETC + "[hosts.a]\nmax_file_size = 1", "line 3: a section can raise max_file_size, but not lower it"),
        (ETC + '[hosts."web-[12]"]', "line 2: the pattern 'web-[12]'"),
        (ETC + "[hosts.web.eu]", "a pattern with a dot needs quotes"),
        (ETC + 'hosts = ["a"]', "line 2: hosts must hold only sections"),
        (ETC + "oops", "not valid TOML"),
        (ETC + "# \ud800", "surrogate"),
        (ETC + "workers = " + "9" * 5000, "not valid TOML"),
        (ETC + "#" * 65536, "the most is 65536"),
        (ETC + "a" + ".a" * 30_000 + " = 1", "nested too deeply"),
        (ETC + "a = " + "[" * 30_000, "nested too deeply"),
        (ETC + "".join(f"[hosts.h{n}]\n" for n in range(101)), "101 sections"),
        (f"paths = {json.dumps([f'/{n}' for n in range(501)])}", "501 paths to watch"),
        (ETC + f"exclude = {json.dumps(['a'] * 1001)}", "1001 exclusions"),
    ],
    ids=lambda each: ascii(each[:30]),
)
def test_a_bad_policy_is_refused_with_its_cause(text, cause):
    with pytest.raises(Refusal) as refused:
        parse(text)

    assert refused.value.code == "invalid_policy"
    assert cause in refused.value.detail


WEB = ETC + '[hosts."web-*"]\npaths = ["/srv"]\n'


@pytest.mark.parametrize(
    ("before", "after", "told"),
    [
        (ETC, WEB, []),
        (WEB, WEB.replace("web-*", "w*"), []),
        (WEB, 'paths = ["/etc", "/srv"]', []),
        (ETC + 'exclude = ["/etc/a"]', ETC + '[hosts.a]\nexclude = ["plain:/etc/a"]', []),
        (WEB, ETC, ["no longer watching /srv on hosts named web-*"]),
        (WEB, WEB.replace("web-*", "web-1*"), ["no longer watching /srv on hosts named web-*"]),
        (WEB, WEB + '[hosts."*.eu"]\nexclude = ["/srv/a"]', ["now excluding /srv/a on hosts named *.eu"]),
        (WEB, 'exclude = ["/etc/a"]\n' + WEB, ["now excluding /etc/a on all hosts"]),
        (ETC, ETC + "max_file_size = 5", ["max_file_size lowered to 5 on all hosts"]),
        (ETC, ETC + '[hosts.A]\nexclude = ["/a"]\n[hosts.a]', ["now excluding /a on hosts named A"]),
    ],
)
def test_a_narrowing_says_what_and_for_which_hosts(before, after, told):
    assert words(before, after) == told


@pytest.mark.long
def test_no_host_loses_a_file_without_a_narrowing():
    dice, lost = random.Random(2), 0
    files = ["/a/x", "/a/b/x", "/a/b/c/x", "/c/x", "/c/y"]
    choices = {"paths": ["/a", "/a/b", "/a/b/c", "/c"], "exclude": ["/a/b", "x", "/c/*"]}

    def text(lines):
        def table(section):
            return "".join(
                f"{key} = {json.dumps([each for *where, each in sorted(lines) if where == [section, key]])}\n"
                for key in choices
            )

        return 'hooks = ["/h"]\n' + table("") + "".join(f'[hosts."{each}"]\n{table(each)}' for each in hosts)

    hosts = ["p*", "*q", "pq*", "P*"]
    possible = [(section, key, each) for section in ["", *hosts] for key in choices for each in choices[key]]
    for _ in range(150):
        lines = set(dice.sample(possible, 8))
        before, after = text(lines), text(lines ^ {dice.choice(sorted(lines))} | {dice.choice(possible)})
        told = narrowing.between(parse(before), parse(after))
        for name in ("z", "p", "q", "pq", "pzq"):
            old, new = (parse(each).for_host(name) for each in (before, after))
            if any(is_watched(old.watches, each) and not is_watched(new.watches, each) for each in files):
                lost += 1
                assert any(parse(f'{ETC}[hosts."{each.hosts}"]').fitting(name) for each in told), (before, after)
                assert watch_list.narrowing(old, new), (old, new)

    assert lost > 50


def test_a_folder_takes_over_a_watch_unless_it_excludes_the_way_there():
    def narrowed(path):
        before, after = (Watch(PATH, each, ("/etc/.git", "/etc/**/.*.sw[op]")) for each in (path, "/etc"))
        return watch_list.narrowing(WatchList((before,)), WatchList((after,)))

    assert narrowed("/etc/ssh") == []
    assert narrowed("/etc/.git/hooks") == ["no longer watching /etc/.git/hooks"]


@pytest.mark.parametrize(
    ("glob", "sensitive", "urgent"),
    [
        ("/etc/sudoers.d/deploy", ["sudo"], True),
        ("plain:/etc/sudo*", ["sudo"], True),
        ("/etc/ssh", ["sshd"], True),
        (".ssh", ["the keys that may log in"], True),
        ("/usr/bin/curl", [], True),
        ("/etc/motd", [], False),
    ],
)
def test_an_exclusion_is_judged_by_what_it_can_hide(glob, sensitive, urgent):
    (lost,) = narrowing.between(parse(ETC), parse(f'{ETC}exclude = ["{glob}"]'))

    assert (lost.sensitive, lost.urgent) == (sensitive, urgent)
    assert str(lost).startswith("SENSITIVE: ") == bool(sensitive)


def test_every_sensitive_part_has_an_example():
    assert set(map(paths.sensitive_part, narrowing.SENSITIVE_EXAMPLES)) == set(paths._SENSITIVE)


@pytest.mark.parametrize("hosts", [None, "web-*", 'new"*'])
@pytest.mark.parametrize(
    "text",
    [
        config.starting_text(),
        ETC.strip() + " # no line break",
        WEB + "# exclude = [\n",
        WEB + "exclude = [] # empty\n",
        'exclude = ["a"]\n' + WEB + '[hosts.other]\nexclude = [ # why\n  "b"\n]',
    ],
    ids=range(5),
)
def test_an_exclusion_is_added_once_and_all_else_stays(text, hosts):
    edited = policy_text.excluding(text, "/etc/x", hosts, only=None)

    assert words(text, edited) == [f"now excluding /etc/x on {f'hosts named {hosts}' if hosts else 'all hosts'}"]
    assert words(edited, text) == []
    assert re.findall("#.*", edited) == re.findall("#.*", text)
    assert policy_text.excluding(edited, "/etc/x", hosts, only=None) == edited


@pytest.mark.parametrize("name", ["*", "**", "a?", "[ab]", "[!a]", 'a"\n]\n[hosts.x', "\\", "é\u202e\x7f", "😀"])
def test_an_excluded_path_matches_only_itself(name):
    edited = policy_text.excluding(ETC, f"/etc/{name}", None, only=None)

    watches = parse(edited).for_host("").watches
    assert [each for each in (name, "a", "b", "ab", f"{name}x") if not is_watched(watches, f"/etc/{each}")] == [name]
    assert set(tomllib.loads(edited)) == {"paths", "exclude"}


@pytest.mark.parametrize(
    ("text", "path", "cause"),
    [
        (ETC, "/etc", "itself as a path to watch"),
        (ETC, "/etcetera", "does not watch '/etcetera'"),
        (ETC, "/etc/caf\\udce9", "in UTF-8"),
        (ETC, "motd", "full path"),
        (ETC, "/etc/a/.", "full path"),
        (ETC, "/", "full path"),
        (ETC + "hosts = {a = {}}", "/etc/a", "set it as a whole"),
    ],
)
def test_an_exclusion_that_cannot_work_is_refused(text, path, cause):
    with pytest.raises(Refusal) as refused:
        policy_text.excluding(text, path, "a", only=None)

    assert cause in refused.value.detail
