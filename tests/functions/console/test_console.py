"""The console's function, and the local issuer's code flow. The page itself is tested in tests/browser."""

import base64
import hashlib
import re
import shutil
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import httpx
import pytest

import console
from console import files, modules
from tamperline.access import discovery
from tests.support.system import Caller, expect

STATIC = Path(console.__file__).with_name("static")
CONSOLE = "http://tamperline.test/console"
VERIFIER = "v" * 43
CHALLENGE = base64.urlsafe_b64encode(hashlib.sha256(VERIFIER.encode()).digest()).decode().rstrip("=")


def policy(response):
    return dict(part.strip().split(" ", 1) for part in response.headers["content-security-policy"].split(";"))


def test_the_page_may_call_only_the_api_and_the_issuer(system):
    token_endpoint = urlsplit(expect(system.anonymous.get("/v1/auth/config"), 200)["token_endpoint"])

    page = system.anonymous.get("/console")

    assert (page.status_code, page.headers["content-type"]) == (200, "text/html; charset=utf-8")
    assert policy(page) == {
        **dict.fromkeys(("default-src", "base-uri", "form-action", "frame-ancestors", "trusted-types"), "'none'"),
        **dict.fromkeys(("script-src", "style-src", "img-src"), "'self'"),
        "connect-src": f"'self' http://{token_endpoint.netloc}",
        "require-trusted-types-for": "'script'",
    }
    assert page.headers["referrer-policy"] == "no-referrer"


def folder_of(page):
    (folder,) = set(re.findall(r'"/console/([^"]+)/[^/"]+"', page))
    return folder


def test_the_page_is_never_cached_and_its_files_are_cached_for_good(system):
    page = system.anonymous.get("/console")
    types = {"boot.js": "text/javascript", "main.js": "text/javascript", "styles.css": "text/css"}

    assert page.headers["cache-control"] == "no-store"
    assert system.anonymous.get("/v1/auth/config").headers["cache-control"] == "no-store"
    for name, type_ in (types | {"icon.svg": "image/svg+xml"}).items():
        response = system.anonymous.get(f"/console/{folder_of(page.text)}/{name}")
        assert (response.status_code, response.headers["content-type"]) == (200, f"{type_}; charset=utf-8")
        assert response.headers["cache-control"] == "public, max-age=31536000, immutable"


@pytest.mark.long
def test_a_change_to_any_source_is_served_and_from_another_folder(tmp_path):
    static = shutil.copytree(STATIC, tmp_path / "static")
    folders = [folder_of(files.load(static)[files.PAGE].text)]
    assert folders == [folder_of(files.load(STATIC)[files.PAGE].text)]

    for path in filter(Path.is_file, static.rglob("*")):
        path.write_text(f"{path.read_text('utf-8')}\n", "utf-8")
        folders.append(folder_of(files.load(static)[files.PAGE].text))
        assert folders[-1] not in folders[:-1], path


@pytest.mark.parametrize(
    "name",
    ["app.py", "..%2Fapp.py", "main.js", "api/api.js", "0123456789abcdef/main.js", "{}", "{}/..%2F..%2Fapp.py"],
)
def test_nothing_else_is_served_and_the_refusal_is_not_cached(system, name):
    response = system.anonymous.get("/console/" + name.format(folder_of(system.anonymous.get("/console").text)))

    expect(response, 404, "not_found")
    assert response.headers["cache-control"] == "no-store"


@pytest.mark.parametrize(
    ("source", "told"),
    [
        ('import { a } from "./gone.js";', "imports gone.js, which does not exist"),
        ('import { b } from "./a.js";', "imports `b`, which a.js does not export"),
        ('import { a as b } from "./a.js";', "imports `a as b`"),
        ('import { a } from "./loop.js";', "these import each other: main.js, loop.js"),
        ('import * as all from "./a.js";', "because of `import * as all"),
        ('await import("./a.js");', "because of `import("),
        ("export let changing = 1;", "because of `export let"),
        ("export default 1;", "because of `export default"),
        ("var shared = 1;", "because of `var shared"),
    ],
)
def test_a_module_that_would_mean_something_else_when_joined_is_refused(source, told):
    sources = {"main.js": source, "a.js": "export const a = 1;", "loop.js": 'import { a } from "./main.js";'}

    with pytest.raises(ValueError, match=re.escape(told)):
        modules.join(sources, "main.js")


def test_without_a_client_the_page_loads_and_is_told_why_it_cannot_sign_in(system):
    system.configure(oidc_client_id="")

    assert system.anonymous.get("/console").status_code == 200
    expect(system.anonymous.get("/v1/auth/config"), 501, "sign_in_not_provisioned")


def test_without_the_issuers_metadata_the_page_loads_and_may_call_only_the_api(system, rig):
    system.configure(oidc_discovery_url=f"{rig.sign_in.discovery_url}-gone")

    assert policy(system.anonymous.get("/console"))["connect-src"] == "'self'"
    expect(system.anonymous.get("/v1/auth/config"), 500, "internal")


def test_no_audience_is_asked_for_where_another_claim_names_the_client(system):
    assert expect(system.anonymous.get("/v1/auth/config"), 200)["audience"] == "tamperline"
    system.configure(oidc_audience_claim="client_id")

    assert "audience" not in expect(system.anonymous.get("/v1/auth/config"), 200)


class Flow:
    def __init__(self, http, config):
        self.http, self.config = http, config
        self.client = {"client_id": config["client_id"], "redirect_uri": CONSOLE}

    def authorize(self, form=None, **changes):
        query = {"response_type": "code", "state": "s", "code_challenge": CHALLENGE, "code_challenge_method": "S256"}
        url = self.config["authorization_endpoint"]
        return self.http.request("POST" if form else "GET", url, params=self.client | query | changes, data=form)

    def code(self, form=None, **changes):
        place, _, query = self.authorize(form, **changes).headers["location"].partition("?")
        answer = dict(parse_qsl(query))
        assert (place, answer["state"]) == (CONSOLE, "s")
        return answer["code"]

    def redeem(self, code, **changes):
        form = {"grant_type": "authorization_code", "code": code, "code_verifier": VERIFIER}
        return self.http.post(self.config["token_endpoint"], data=self.client | form | changes)


@pytest.fixture
def flow(system, rig):
    with httpx.Client(trust_env=False) as http:
        assert http.get(rig.sign_in.link).headers["location"] == CONSOLE
        yield Flow(http, expect(system.anonymous.get("/v1/auth/config"), 200))


def test_a_code_gives_the_admins_token_once(system, flow):
    code = flow.code()

    response = flow.redeem(code)

    assert Caller(system, expect(response, 200)["access_token"]).id == system.admin.id
    assert response.headers["access-control-allow-origin"] == "http://tamperline.test"
    assert expect(flow.redeem(code), 400) == {"error": "invalid_grant"}


def test_a_browser_that_has_not_opened_the_link_gets_no_code(flow, rig):
    flow.http.cookies.clear()

    assert flow.http.get(f"{rig.sign_in.link}x").status_code == 403
    assert flow.authorize().status_code == 403


@pytest.mark.parametrize(
    "change",
    [
        {"redirect_uri": "http://elsewhere.test/console"},
        {"redirect_uri": f"{CONSOLE}/x"},
        {"client_id": "another"},
        {"response_type": "token"},
        {"code_challenge_method": "plain"},
    ],
)
def test_a_foreign_request_is_not_redirected(flow, change):
    response = flow.authorize(**change)

    assert (response.status_code, response.headers.get("location")) == (400, None)


@pytest.mark.parametrize("field", ["code_verifier", "redirect_uri", "client_id"])
def test_a_wrong_redemption_is_refused_and_spends_the_code(flow, field):
    code = flow.code()

    assert expect(flow.redeem(code, **{field: CHALLENGE}), 400) == {"error": "invalid_grant"}
    assert expect(flow.redeem(code), 400) == {"error": "invalid_grant"}


def test_the_form_gives_the_token_a_name_and_an_email(system, flow):
    proof = re.search(r'name="proof" value="([^"]+)"', flow.authorize(prompt="login").text)[1]
    code = flow.code({"subject": "zoe", "name": " Zoë Roy ", "email": "zoe@example.com", "proof": proof})

    me = expect(Caller(system, expect(flow.redeem(code), 200)["access_token"]).get("/v1/whoami"), 200)

    assert (me["name"], me["email"], me["email_verified"]) == ("Zoë Roy", "zoe@example.com", True)


def test_a_browser_stays_the_person_who_signed_in_until_it_signs_out(system, flow, rig):
    def whose(code):
        me = expect(Caller(system, expect(flow.redeem(code), 200)["access_token"]).get("/v1/whoami"), 200)
        return me["identity_id"], me.get("name")

    proof = re.search(r'name="proof" value="([^"]+)"', flow.authorize(prompt="login").text)[1]
    zoe = whose(flow.code({"subject": "zoe", "name": "Zoë Roy", "proof": proof}))
    flow.http.get(rig.sign_in.link)
    assert whose(flow.code()) == zoe != (system.admin.id, None)
    assert 'name="subject" value="zoe"' in flow.authorize(acr_values="mfa").text
    assert whose(flow.code({"subject": "bob", "proof": proof}))[1] is None

    assert flow.http.get(flow.config["end_session_endpoint"]).headers["location"] == CONSOLE

    assert 'name="subject"' in flow.authorize().text
    assert flow.authorize({"subject": " ", "proof": proof}).status_code == 400


def test_cognitos_page_for_signing_out_is_not_offered_as_a_standard_one(system, monkeypatch):
    metadata = {"end_session_endpoint": "https://login.example/logout"}
    monkeypatch.setattr(discovery, "metadata", lambda *_: metadata)
    system.configure(oidc_issuer="https://login.example")
    assert expect(system.anonymous.get("/v1/auth/config"), 200).items() >= metadata.items()

    system.configure(oidc_issuer="https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_example")

    assert "end_session_endpoint" not in expect(system.anonymous.get("/v1/auth/config"), 200)


def test_step_up_goes_through_a_form_that_another_page_cannot_post(system, flow, node):
    system.configure(step_up_acr="mfa")
    proof = re.search(r'name="proof" value="([^"]+)"', flow.authorize(acr_values="mfa").text)[1]
    assert flow.authorize({"subject": "admin"}, acr_values="mfa").status_code == 403

    code = flow.code({"subject": "admin", "proof": proof}, acr_values="mfa")

    stepped_up = Caller(system, expect(flow.redeem(code), 200)["access_token"])
    expect(stepped_up.decide("acknowledge", node.violation_id()), 200)
