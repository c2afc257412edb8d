"""What is urgent, and what an upgrade looks like."""

from dataclasses import fields, replace

import pytest

from tamperline.violations import urgency
from tamperline.violations.urgency import Group, Marks

# A new release of a program, which all of a thousand hosts have.
UPGRADE = replace(
    Group(*[0] * len(fields(Group))),
    id="a",
    kind="binary_checksum",
    artifact_id="/usr/bin/tool",
    change="modified",
    observed_attributes=None,
    differs_from_approved=False,
    fleet_size=1000,
)


def on_hosts(hosts, *, usual=None, **changes):
    return replace(UPGRADE, hosts=hosts, current_hosts=hosts, usual_hosts=usual or hosts, **changes)


def codes(group, **marks):
    return [reason.code for reason in urgency.reasons(group, Marks(**marks))]


def test_an_ordinary_program_that_changes_on_the_whole_fleet_is_not_urgent():
    assert codes(on_hosts(1000)) == []
    assert urgency.strength([]) == urgency.NOT_URGENT


@pytest.mark.parametrize("mark", Marks._fields)
def test_what_its_own_host_has_reported_makes_a_finding_urgent_however_many_hosts_share_it(mark):
    assert codes(on_hosts(1000), **{mark: True}) == [mark]


def test_a_value_is_an_outlier_if_three_times_as_many_hosts_have_another():
    assert codes(on_hosts(100, usual=300)) == ["outlier"]
    assert codes(on_hosts(100, usual=299)) == []


@pytest.mark.parametrize(
    ("fleet", "hosts", "is_few"),
    [(1, 1, True), (4, 2, True), (4, 3, False), (100, 5, True), (100, 6, False), (5000, 50, True), (5000, 51, False)],
)
def test_few_hosts_are_five_or_one_in_a_hundred_and_never_most_of_a_fleet(fleet, hosts, is_few):
    assert codes(on_hosts(hosts, fleet_size=fleet)) == ["few_hosts"] * is_few


def test_on_few_hosts_code_and_host_keys_are_urgent_and_data_is_not():
    assert codes(on_hosts(1, artifact_id="/etc/motd")) == []
    assert codes(on_hosts(1, artifact_id="/etc/motd", observed_attributes='{"mode":"0755"}')) == ["few_hosts"]
    assert codes(on_hosts(1, artifact_id="/etc/motd", kind="ssh_host_key")) == ["few_hosts"]


def test_an_old_release_that_turns_up_again_on_one_host_is_rare():
    assert codes(replace(on_hosts(900), current_hosts=1, open=1)) == ["few_hosts"]


def test_the_reasons_come_strongest_first_and_name_the_sensitive_part():
    group = on_hosts(1, usual=999, artifact_id="/usr/sbin/sshd", differs_from_approved=True)
    why = urgency.reasons(group, Marks(gains_privilege=True, recurred=True, went_back=True))

    strongest_first = "gains_privilege differs_from_approved outlier recurred went_back sensitive_path few_hosts"
    assert [each.code for each in why] == strongest_first.split()
    assert why[5].text == "It is part of sshd."
    assert [urgency.strength(why[n:]) for n in range(7)] == [0, 3, 4, 5, 6, 7, 8]  # destinations have these stored


@pytest.mark.parametrize(
    ("attributes", "on_all_hosts"),
    [
        *((f'"verdict":"{each}"', ["differs_from_package"]) for each in ("differs", "unlisted", "restored", "unowned")),
        ('"verdict":"preload"', ["differs_from_package"]),
        ('"verdict":"unknown_version"', ["differs_from_package"]),
        ('"verdict":"downgraded"', ["downgraded"]),
        (r'"sensitive_paths":"/etc/profile\n/etc/crontab","verdict":"no_source"', ["sensitive_path"]),
        ('"privileged":"yes","verdict":"no_source"', ["gains_privilege"]),
        *((f'"verdict":"{each}"', []) for each in ("unexplained", "installed", "removed", "no_source", "unchecked")),
    ],
)
def test_what_a_package_contradicts_is_always_urgent_and_any_verdict_is_on_few_hosts(attributes, on_all_hosts):
    group = {"artifact_id": "/etc/motd", "observed_attributes": f"{{{attributes}}}"}

    assert codes(on_hosts(1000, **group)) == on_all_hosts
    assert codes(on_hosts(1, **group)) == [*on_all_hosts, "few_hosts"]


def test_of_equally_urgent_groups_what_can_run_ranks_before_what_was_removed():
    added, removed = on_hosts(2, change="added"), on_hosts(1, change="removed")
    ranked = sorted([on_hosts(1000), removed, added], key=lambda g: urgency.rank(g, urgency.reasons(g, Marks())))
    assert ranked == [added, removed, on_hosts(1000)]


@pytest.mark.parametrize(
    ("change", "before", "after", "is_as_an_upgrade_brings"),
    [
        ("modified", {}, {}, True),
        ("modified", {"mode": "0755"}, {"mode": "0755"}, True),
        ("modified", {"link_target": "a"}, {"type": "symlink", "link_target": "b"}, True),
        ("added", {}, {"mode": "0644"}, True),
        ("added", {}, {"type": "symlink", "mode": "0777"}, True),
        ("added", {}, {"mode": "0666"}, False),
        ("modified", {"mode": "4755"}, {"mode": "4755"}, False),
        ("modified", {"mode": "0644"}, {"mode": "0755"}, False),
        ("modified", {}, {"owner": "root"}, False),
        ("modified", {"type": "file"}, {"type": "symlink", "link_target": "b"}, False),
        ("removed", {}, {}, False),
        ("attributes", {"mode": "0644"}, {"mode": "0600"}, False),
        ("unreadable", {}, {"error": "denied"}, False),
    ],
)
def test_only_new_content_with_the_same_rights_looks_like_an_upgrade(change, before, after, is_as_an_upgrade_brings):
    assert urgency.is_new_content(change, before, after) is is_as_an_upgrade_brings
