"""tamperline destinations"""

import json
import os
import pty
import subprocess
from pathlib import Path

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.cli.named import cells
from tests.support import receiver
from tests.support.process import COMMAND
from tests.support.system import damage_destinations

KEY = "0123456789abcdef0123456789abcdef"


@pytest.fixture
def hook():
    with receiver.running() as running:
        yield running


@pytest.fixture
def shop(system, cli):
    """`tamperline destinations … --domain shop`"""
    system.node(system.domain("shop")).violation_id()
    return lambda *words, **options: cli("destinations", *words, "--domain", "shop", **options)


def test_a_webhooks_secret_is_all_that_is_printed_and_signs_until_it_is_rotated_away(shop, hook):
    def signs(secret):
        shop("test", "siem")
        try:
            return bool(Webhook(secret.removesuffix("\n")).verify(hook.requests[-1].body, hook.requests[-1].headers))
        except WebhookVerificationError:
            return False

    first = shop("add", "webhook", "--name", "siem", "--url", hook.url).out
    second = shop("rotate", "siem").out
    assert (signs(first), signs(second)) == (True, True)
    third = json.loads(shop("rotate", "siem", "--keep", "0s", "--json").out)["secret"]
    assert (signs(second), signs(third)) == (False, True)
    assert "whsec_" not in shop("show", "siem").out + shop("list", "--json").out


def test_a_destination_is_changed_and_deleted_by_name_or_handle_and_the_platform_has_its_own(cli, shop, hook):
    Path("key").write_text(f"{KEY}\r\n", encoding="utf-16")
    Path("url").write_text(f"{hook.url}/new\n")
    shop("add", "pagerduty", "--url", hook.url, "--routing-key-file", "key")
    cli("destinations", "add", "slack", "--platform", "--url", hook.url)
    ((id_, name, *_),) = cells(shop("list"))

    shop("change", name, "--name", "pager", "--url-file", "url", "--routing-key", KEY)
    shop("test", id_[-8:])
    assert (hook.requests[0].path, hook.requests[0].json()["routing_key"]) == ("/new", KEY)
    assert "--routing-key-file" in shop("rotate", "pager", exits=1).err
    shop("change", id_, "--disable")
    assert cells(shop("list"))[0][1:4] == ["pager", "pagerduty", "disabled"]
    assert "there are: pager" in shop("delete", "slack", "--yes", exits=1).err
    assert "--yes" in shop("delete", "pager", exits=2).err
    shop("delete", "pager", "--yes")
    assert cells(shop("list")) == []
    assert cells(cli("destinations", "status", "--platform")) == [["the platform", "1", "0", "0", "0", "", ""]]


def test_a_rerun_of_add_warns_of_the_second_destination_and_a_chosen_name_does_not(shop, hook):
    assert shop("add", "slack", "--url", hook.url).err == ""
    assert "already" not in shop("add", "webhook", "--url", hook.url).err

    again = shop("add", "slack", "--url", hook.url, "--json")

    assert json.loads(again.out)["name"] == "slack-2"
    assert all(words in again.err for words in ("already: slack.", "twice; delete slack-2"))
    assert shop("add", "slack", "--url", hook.url, "--name", "other").err == ""


@pytest.mark.long
def test_a_change_in_how_messages_are_sent_suggests_a_test(shop, hook):
    shop("add", "webhook", "--url", hook.url)

    for options in (["--url", f"{hook.url}/new"], ["--format", "ocsf"], ["--enable"]):
        assert "try it with `tamperline destinations test`" in shop("change", "webhook", *options).out
    assert shop("change", "webhook", "--name", "siem").out == "Changed siem\n"
    assert shop("change", "siem", "--disable").out == "Changed siem; it is disabled\n"


@pytest.mark.long
def test_a_failure_shows_to_the_admin_and_to_whoever_triages(system, cli, shop, hook, monkeypatch):
    shop("add", "slack", "--url", hook.url)
    (owed,) = cells(shop("status"))
    assert (owed[:5], owed[6], cli("violations", "groups", tty=True).err) == (["shop", "1", "0", "1", "0"], "", "")
    hook.status = 503

    assert "HTTP 503" in shop("test", "slack", exits=1).err
    assert all(word in shop("list", tty=True).out for word in ("FAILING", "HTTP 503"))
    domain_id = json.loads(shop("show", "slack", "--json").out)["domain_id"]
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{domain_id}", "responder")).token)
    for ran in (shop("status", exits=1), cli("destinations", "status", exits=1), cli("violations", "groups", tty=True)):
        assert "shop has 1 of 1 destination failing" in ran.err
    assert cli("violations", "groups").err == ""
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person().token)
    assert "any Domain" in cli("destinations", "status", exits=1).err


def test_a_domain_that_lags_or_whose_destinations_are_damaged_is_not_green(system, cli, shop, hook):
    domain_id = json.loads(shop("add", "slack", "--url", hook.url, "--json").out)["domain_id"]
    system.db.execute("UPDATE finding_group SET last_seen = last_seen - interval '1 hour'")

    ran = shop("status", exits=1)
    (row,) = cells(ran)
    assert (int(row[5]) > 60, row[6], "shop is lagging" in ran.err) == (True, "LAGGING", True)
    assert "shop is lagging" in cli("violations", "groups", tty=True).err

    bucket = system.settings["TAMPERLINE_DESTINATION_BUCKET"]
    system.rig.cloud.client("s3").put_object(Bucket=bucket, Key=f"destinations/{domain_id}", Body=b"damaged")
    ran = shop("status", exits=1)
    assert "no message can be sent" in cells(ran)[0][6]
    assert f"shop has a problem: {cells(ran)[0][6]}" in ran.err


def test_no_error_repeats_a_url_or_a_key_wherever_it_was_put(shop, hook):
    url = f"{hook.url}/{KEY}"
    Path("two").write_text(f"{url}\n{url}\n")

    for exits, *words in [
        (2, "add", url),
        (2, "add", "slack", url),
        (2, "add", "pagerduty", "--url", url, KEY),
        (2, "add", "slack", f"--uri={url}"),
        (2, "add", "slack", "--url-file", url),
        (2, "add", "slack", "--url-file", "two"),
        (2, "add", "slack", "--url", url, "--url-file", "two"),
        (1, "add", "slack", "--url", url.replace("http", "ftp")),
        (1, "add", "pagerduty", "--url", url, "--routing-key", KEY * 40),
        (1, "show", url),
    ]:
        ran = shop(*words, exits=exits)
        assert KEY not in ran.out + ran.err, ran
    assert cells(shop("list")) == []


@pytest.mark.long
def test_a_url_comes_from_a_pipe_or_from_a_prompt_that_does_not_show_it(shop, hook):
    add = [COMMAND, "destinations", "add", "slack", "--domain", "shop"]
    subprocess.run(add, input=f"{hook.url}/piped\n", text=True, check=True, capture_output=True)
    screen, terminal = pty.openpty()
    with subprocess.Popen(add, stdin=terminal, stdout=terminal, stderr=terminal, start_new_session=True) as asking:
        shown = os.read(screen, 1024)
        os.write(screen, f"{hook.url}/typed\n".encode())
    shown += os.read(screen, 4096)
    os.close(screen), os.close(terminal)

    assert (asking.returncode, b"not shown" in shown, b"typed" in shown) == (0, True, False)
    shop("test", "slack"), shop("test", "slack-2")
    assert [each.path for each in hook.requests] == ["/piped", "/typed"]


def test_damaged_destinations_are_mended_by_the_command_that_the_error_names(system, shop, hook):
    shop("add", "slack", "--url", hook.url)
    assert "not reset" in shop("reset", "--yes", exits=1).err
    damage_destinations(system, system.rows("SELECT id FROM domains WHERE slug = 'shop'")[0]["id"])

    assert "`tamperline destinations reset --domain shop`" in shop("list", exits=1).err
    assert "tamperline destinations add" in shop("reset", "--yes").out
    assert json.loads(shop("list", "--json").out) == []
