"""Which edits are alike, and how one differs from another."""

import pytest

from tamperline.chain.pseudonyms import Pepper
from tamperline.violations import edits
from tamperline.violations.edits import Edit

PEPPER = Pepper("p" * 32)


def diff(*texts, first=1, **members):
    """A text begins with its sign. One with three stars is masked."""
    changed = [
        {"change": "added" if text[0] == "+" else "removed", "number": n, "text": text[1:], "masked": "***" in text}
        for n, text in enumerate(texts, first)
    ]
    return {"changed": changed} | members


def digest(lines, node_name=None):
    return edits.digest(PEPPER, "domain", lines, node_name)


def on_host(number, *texts):
    name, address = f"web-{number}", f"10.0.0.{number}"
    texts = [each.format(name=name, address=address) for each in texts]
    return diff(*texts, first=number, own_names=[name, f"{name}.example.com"], own_addresses=[address])


@pytest.mark.parametrize(
    "text", ["+Listen {address}:22", "+# {name}.example.com ({name})", "+HostKey /etc/ssh/{name}_key", "-{name}"]
)
def test_a_hosts_own_names_and_addresses_and_the_numbers_of_lines_do_not_count(text):
    assert digest(on_host(1, text)) == digest(on_host(2, text)) is not None


@pytest.mark.parametrize(
    "texts",
    [
        ["+allow 10.0.0.1,10.0.0.2,10.0.0.3"],
        ["+peer web-1", "+peer web-2", "+peer web-3", "+# for {name}"],
        ["+Listen {address}:22", "+Listen {address}:80", "+Listen {address}:443", "+route {address} 10.0.0.254"],
    ],
)
def test_a_list_of_the_fleets_members_is_the_same_on_each_of_them(texts):
    assert len({digest(on_host(number, *texts)) for number in (1, 2, 3, 4)}) == 1


def test_the_nodes_name_does_not_count_either():
    assert digest(diff("+a.b (x)"), "a.b (x)") == digest(diff("+c"), "c") != digest(diff("+aXb (x)"), "a.b (x)")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (["+from {address}0"], ["+from {address}0"]),  # 10.0.0.10 is not 10.0.0.1
        (["+x{name}"], ["+x{name}"]),
        (["+allow {name}"], ["+allow {address}"]),
        (["+allow {name}"], ["+allow name"]),
        (["+allow {name}"], ["+allow web-1"]),
        (["+a"], ["-a"]),
        (["+a"], ["+a "]),
        (["+a"], ["+a", "+a"]),
        (["+a", "+b"], ["+b", "+a"]),
    ],
)
def test_any_other_difference_counts(one, other):
    assert digest(on_host(1, *one)) != digest(on_host(2, *other))


def test_how_a_comparison_interleaves_the_two_sides_does_not_count():
    assert digest(diff("-a", "+b", "-c", "+d")) == digest(diff("-a", "-c", "+b", "+d"))


def test_what_nobody_can_see_is_not_alike():
    assert [digest(each) for each in (diff("+TOKEN=***"), diff("+a", omitted=1), diff())] == [None] * 3
    assert digest(diff("-TOKEN=***"))


def test_the_digest_depends_on_the_pepper_and_the_domain():
    keys = [(PEPPER, "one"), (PEPPER, "two"), (Pepper("q" * 32), "one")]
    assert len({edits.digest(*key, diff("+a"), None) for key in keys}) == 3


@pytest.mark.parametrize(
    ("own", "usual", "further", "lacking"),
    [
        (["+{name}", "+evil", "+b"], ["+{name}", "+b"], {1}, []),
        (["+a", "+a"], ["+a"], {1}, []),
        (["+a", "-b"], ["+a", "+b"], {1}, ["b"]),
        (["+server web-1", "+evil"], ["+server web-1"], {1}, []),  # it names this host on all of them
        (["+a", "+TOKEN=***"], ["+a"], {1}, []),
    ],
)
def test_the_lines_that_only_one_side_has_are_found(own, usual, further, lacking):
    found = edits.difference(Edit(on_host(1, *own), None), Edit(on_host(2, *usual), None))
    assert (found.further, [line["text"] for line in found.lacking]) == (further, lacking)


def test_a_line_that_may_be_among_the_omitted_is_not_called_lacking():
    assert edits.difference(Edit(diff("+a", omitted=1), None), Edit(diff("+a", "+b"), None)).lacking == []


def test_another_change_altogether_is_no_measure():
    assert edits.difference(Edit(diff("+", "+x"), None), Edit(diff("+", "+a", "+b"), None)) is None
