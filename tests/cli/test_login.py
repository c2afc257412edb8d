"""`tamperline login` against npm's oidc-provider, with the real handlers checking its tokens."""

import json
import os
import shlex
import signal
import socket
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import jwt
import psutil
import pytest

from tamperline.access import jwks
from tamperline_cli.account import browser_flow, device_flow, saved_login
from tamperline_cli.account.callback import CALLBACK_URLS, PORTS
from tamperline_terminal import state
from tests.cli.service_headers import own_headers
from tests.support.marks import in_the_long_run
from tests.support.oidc_provider import RESOURCE, claims, new_key
from tests.support.signing_in import Browser, Login, callback_ports, query_of
from tests.support.system import Caller, at_once, expect, new_id

ALICE = new_id()


def _has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


LOOPBACK = {"127.0.0.1": socket.AF_INET} | ({"::1": socket.AF_INET6} if _has_ipv6() else {})


@pytest.fixture(autouse=True)
def _signed_out(cli, monkeypatch):
    monkeypatch.delenv("TAMPERLINE_TOKEN")
    monkeypatch.setenv("BROWSER", "true")
    with callback_ports():
        yield


@pytest.fixture
def browser():
    with Browser() as client:
        yield client


@pytest.fixture
def issuer(provider, system, front):
    provider.attach(system, front.url)
    return provider


@pytest.fixture
def sign_in(front, browser, cli, monkeypatch):
    """By whichever flow the command chooses. The person confirms a device's code during the pause between two polls."""

    def run(*options, exits=0, **form):
        def visit(page):
            if callback := browser.sign_in(page, **({"subject": ALICE} | form)):
                browser.get(callback)

        def pause(_):
            if pauses:  # the first poll is told to wait
                visit(sys.stdout.getvalue().partition("Open ")[2].split()[0])
            pauses.append(_)

        pauses = []
        monkeypatch.setattr(browser_flow, "_open_browser", visit)
        monkeypatch.setattr(device_flow, "time", SimpleNamespace(sleep=pause, monotonic=lambda: len(pauses) * 200))
        return cli("login", front.url, *options, exits=exits)

    return run


def saved():
    return state.load("login.json")


def change_saved(**changes):
    state.save("login.json", saved() | changes)


def change_auth_config(system, front, **changes):
    config = expect(system.anonymous.get("/v1/auth/config"), 200) | changes
    body = json.dumps({name: value for name, value in config.items() if value}).encode()
    front.before = lambda request: (200, own_headers(request), body)


def test_without_a_device_flow_it_opens_a_browser_and_listens_on_loopback_only(issuer, front, browser, cli, tmp_path):
    opened = tmp_path / "opened"
    program = tmp_path / "browser"
    program.write_text(f'#!/bin/sh\necho noise; echo "$1" > {shlex.quote(str(opened))}\n')
    program.chmod(0o700)
    os.mkfifo(opened)

    with Login(front.url, BROWSER=str(program)) as command:
        assert opened.read_text() == command.page + "\n"
        listening = [each for each in psutil.Process(command.process.pid).net_connections() if each.status == "LISTEN"]
        assert {tuple(each.laddr) for each in listening} == {(address, PORTS[0]) for address in LOOPBACK}
        callback = browser.sign_in(command.page, ALICE)
        assert "go back to the terminal" in browser.get(callback).text
        ran = command.end()

    assert ran.out.endswith(f"Signed in to {front.url} as {ALICE}\n")
    assert (ran.err, "noise" in ran.out, query_of(callback)["code"] in ran.out) == ("", False, False)
    assert (command.asked["redirect_uri"], command.asked["code_challenge_method"]) == (CALLBACK_URLS[0], "S256")
    assert cli("whoami").out == f"{ALICE}\n"
    assert jwt.get_unverified_header(saved()["access_token"])["typ"] == "at+jwt"
    assert claims(saved()["access_token"])["aud"] == RESOURCE


@pytest.mark.long
def test_someone_without_a_browser_here_pastes_the_address(issuer, front, browser):
    with Login(front.url, BROWSER="", SSH_CONNECTION="yes") as command:
        callback = browser.sign_in(command.page, ALICE)
        for line in ("", "http://[", command.page, callback.replace("state=", "state=x"), f" {callback} "):
            command.paste(line)
        ran = command.end()

    assert ALICE in ran.out
    assert ran.err.count("not the answer to this sign-in") == len(ran.err.splitlines()) == 3


@pytest.mark.long
def test_stray_requests_a_missing_browser_and_closed_input_do_not_end_the_wait(issuer, front, browser):
    quiet = dict.fromkeys(("DISPLAY", "WAYLAND_DISPLAY"), "") | {"PATH": "/nonexistent", "BROWSER": "/nonexistent"}
    with Login(front.url, **quiet) as command, socket.create_connection(("127.0.0.1", PORTS[0])):
        command.process.stdin.close()
        ours = f"state={command.asked['state']}"
        strays = ["favicon.ico", "callback", "callback?code=x&state=é", "callback?error=x", f"callback?{ours}"]
        for stray in [*strays, f"other?code=x&{ours}"]:
            assert browser.get(f"http://127.0.0.1:{PORTS[0]}/{stray}").status_code == 404
        assert browser.post(CALLBACK_URLS[0]).status_code == 501

        browser.get(httpx.URL(browser.sign_in(command.page, ALICE)).copy_with(host=list(LOOPBACK)[-1]))

        assert command.end().err == ""


@pytest.mark.long
def test_a_refusal_is_shown_as_text_in_the_page_and_the_terminal(issuer, front, browser):
    with Login(front.url) as command:
        page = browser.get(browser.sign_in(command.page, "<b>no</b>\x1b[2J", refuse="yes"))
        ran = command.end(exits=4)

    assert r"The issuer refused: &lt;b&gt;no&lt;/b&gt;\x1b[2J" in page.text
    assert page.headers["content-security-policy"].startswith("default-src 'none'")
    assert r"not signed in: <b>no</b>\x1b[2J;" in ran.err
    assert saved() == {}


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "told"),
    [({"iss": "https://other.test"}, "comes from https://other.test"), ({"code": "x"}, "grant request is invalid")],
)
def test_a_changed_answer_signs_nobody_in(issuer, front, browser, change, told):
    with Login(front.url) as command:
        browser.get(httpx.URL(browser.sign_in(command.page, ALICE)).copy_merge_params(change))

        assert told in command.end(exits=4).err
    assert saved() == {}


@pytest.mark.long
def test_ctrl_c_and_a_time_out_keep_the_earlier_login_and_free_the_port(issuer, front, sign_in, cli, monkeypatch):
    sign_in()
    before = saved()
    with Login(front.url) as command:
        command.process.send_signal(signal.SIGINT)
        assert "Traceback" not in command.end(exits=130).err
    monkeypatch.setattr(browser_flow, "_open_browser", lambda page: None)
    monkeypatch.setattr(browser_flow, "PATIENCE_SECONDS", 0)

    assert "no answer came" in cli("login", front.url, exits=4).err

    assert saved() == before
    socket.create_server(("127.0.0.1", PORTS[0])).close()


def test_it_takes_the_first_port_that_is_free_at_both_addresses(issuer, sign_in):
    with ExitStack() as others:

        def occupy(address, port):
            others.enter_context(socket.create_server((address, port), family=LOOPBACK[address]))

        occupy("127.0.0.1", PORTS[0])
        occupy(list(LOOPBACK)[-1], PORTS[1])
        assert f"localhost%3A{PORTS[2]}" in sign_in().out
        occupy("127.0.0.1", PORTS[2])

        assert "8517, 8518, 8519, and all are in use" in sign_in(exits=1).err


@pytest.mark.parametrize(
    ("device_grant", "options", "begins", "warned"),
    [(True, [], "Open", False), (True, ["--browser"], "Sign in with", False), (False, [], "Sign in with", True)],
)
def test_the_device_flow_is_used_unless_it_is_refused_or_unwanted(
    provider, system, front, sign_in, cli, device_grant, options, begins, warned
):
    provider.attach(system, front.url, device_flow=True, device_grant=device_grant)

    ran = sign_in(*options)

    assert (ran.out.startswith(begins), "refuses the device flow" in ran.err) == (True, warned)
    assert cli("whoami").out == f"{ALICE}\n"


def test_a_refusal_in_the_device_flow_ends_it(provider, system, front, sign_in):
    provider.attach(system, front.url, device_flow=True)

    ran = sign_in(refuse="yes", subject="not today", exits=4)

    assert ("not signed in" in ran.err, "Sign in with" in ran.out, saved()) == (True, False, {})


@pytest.mark.parametrize("device_flow", [False, *in_the_long_run(True)])
def test_step_up_asks_again_and_outlasts_a_renewal(provider, system, front, node, sign_in, browser, cli, device_flow):
    system.grant(f"domain:{node.domain_id}", "responder", f"user:{ALICE}")
    acknowledge = ["violations", "ack", node.violation_id(), "-r", "planned"]
    provider.attach(system, front.url, device_flow=device_flow, step_up_acr="mfa")
    sign_in()
    sign_in()
    assert browser.times_asked == 1
    assert "tamperline login --acr mfa" in cli(*acknowledge, exits=4).err

    sign_in("--acr", "mfa")

    assert browser.times_asked == 2
    change_saved(access_token=provider.expired(saved()["access_token"]))
    cli(*acknowledge)
    assert system.count("node_integrity_violation", "status = 'acknowledged'") == 1


def test_after_logout_the_issuer_asks_again_once(issuer, sign_in, browser, cli):
    sign_in()
    cli("logout")

    sign_in()
    sign_in()

    assert browser.times_asked == 2


def test_commands_that_renew_at_once_use_each_refresh_token_once(issuer, system, front, sign_in, cli):
    sign_in()
    refresh_tokens = [saved()["refresh_token"]]

    for _ in range(2):
        change_saved(expires_at=0, access_token="old")
        (token,) = set(at_once(*[lambda: saved_login.saved_token(front.url)] * 4))
        assert Caller(system, token).id == ALICE
        refresh_tokens.append(saved()["refresh_token"])

    assert len(set(refresh_tokens)) == 3
    change_saved(access_token=issuer.expired(token), refresh_token=refresh_tokens[0])
    assert "the token has expired" in cli("whoami", exits=4).err


def test_a_new_key_is_picked_up_and_a_withdrawn_one_is_refused(issuer, system, front, sign_in, cli, monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setitem(jwks.KeySet.__init__.__kwdefaults__, "clock", lambda: clock.now)
    sign_in()
    old, key = Caller(system, saved()["access_token"]), new_key()
    assert old.id == ALICE

    issuer.publish(key, issuer.first_key)
    new = Caller(system, saved_login.renewed_token(front.url))
    assert (jwt.get_unverified_header(new.token)["kid"], new.id) == (key["kid"], ALICE)
    expect(old.get("/v1/whoami"), 200)

    issuer.publish(key)
    clock.now += jwks.FRESH_SECONDS + 1
    assert "not signed by any of the issuer's keys" in expect(old.get("/v1/whoami"), 401)["detail"]
    expect(new.get("/v1/whoami"), 200)
    change_saved(access_token=old.token)
    assert cli("whoami").out == f"{ALICE}\n"


def test_a_token_that_the_service_cannot_use_points_to_the_settings(provider, system, front, sign_in):
    provider.attach(system, front.url, oidc_resource="")

    assert "the token is not a JWT; check the deployment's OidcAudience" in sign_in(exits=4).err
    assert saved() == {}


def test_the_audience_may_be_the_client_as_with_cognito(issuer, system, sign_in):
    client = expect(system.anonymous.get("/v1/auth/config"), 200)["client_id"]
    system.configure(oidc_audience_claim="client_id", oidc_audience=client, oidc_scope="openid")

    ran = sign_in()

    assert ("audience=" in ran.out, "prompt=" in ran.out, ALICE in ran.out) == (False, False, True)


@pytest.mark.parametrize(
    ("endpoint", "told"), [("file:///etc/hostname", "is not an https:// URL"), (None, "login --with-token")]
)
def test_only_a_web_page_is_opened(issuer, system, front, sign_in, endpoint, told):
    change_auth_config(system, front, authorization_endpoint=endpoint)

    ran = sign_in(exits=1)

    assert (told in ran.err, ran.out) == (True, "")


def test_entra_id_is_given_one_prompt_only():
    def prompt(host):
        return browser_flow._prompt("openid offline_access", httpx.URL(f"https://{host}/authorize"), afresh=True)

    assert (prompt("login.microsoftonline.com"), prompt("login.example")) == ("login", "login consent")


def test_the_local_issuer_signs_in_with_a_browser_too(system, rig, browser, sign_in):
    browser.get(rig.sign_in.link)

    assert system.admin.id in sign_in("--browser").out
