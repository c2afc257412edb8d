"""Setting a scene through the API, and working the console as an operator does."""

import hashlib
import re
import time
from types import SimpleNamespace
from urllib.parse import urlencode

import psycopg
from playwright.sync_api import expect

from tamperline_cli.account.callback import CALLBACK_URLS
from tamperline_local.issuer import Issuer
from tamperline_local.sign_in import CLIENT_ID
from tests.support.system import PLATFORM, VIOLATIONS, checksum, new_id, violation
from tests.support.system import expect as answered

XSS = "<img src=x onerror=alert(1)>"
HOLD = """token => {
    sessionStorage.setItem('tamperline.token', JSON.stringify(token));
    sessionStorage.setItem('tamperline.mark', JSON.stringify(localStorage.getItem('tamperline.mark')));
}"""


def hex_digest(text):
    return hashlib.sha256(text.encode()).hexdigest()


def problem(status, code, detail, **more):
    """Arguments for `route.fulfill`."""
    return {"status": status, "json": {"code": code, "detail": detail, "correlation_id": "c-1234", **more}}


def until(find):
    """For what the stack does a moment later, outside any page."""
    deadline = time.monotonic() + 60
    while not (found := find()):
        assert time.monotonic() < deadline, "it did not happen within a minute"
        time.sleep(0.2)
    return found


class Fleet:
    """A Domain, and an operator who can read no other."""

    release = violation(artifact_id="nginx", observed_checksum=checksum("2.4"))

    def __init__(self, stack, admin, slug=None):
        self.stack, self.admin, self.issuer = stack, admin, Issuer.open(stack.data_dir)
        self.id, self.keys = new_id(), {}
        self.slug = slug or f"shop-{self.id[:8]}"
        self.audit = f"/v1/domains/{self.id}/audit"
        answered(admin.put(f"/v1/fleet/domains/{self.id}", json={"slug": self.slug}), 201)
        self.operator = self.person("admin")

    def person(self, role, *, on_platform=True):
        identity = new_id()
        for object_, relation in ((PLATFORM, on_platform and "auditor"), (f"domain:{self.id}", role)):
            if relation:
                grant = {"object": object_, "relation": relation, "subject": f"user:{identity}"}
                answered(self.admin.post("/v1/fleet/grants", json=grant), 204)
        return identity

    def grant(self, identity, role, path="/v1/fleet/grants"):
        grant = {"object": f"domain:{self.id}", "relation": role, "subject": f"user:{identity}"}
        answered(self.admin.post(path, json=grant), 204)

    def revoke(self, identity, role):
        self.grant(identity, role, "/v1/fleet/grants/revoke")

    def enrol(self, *names):
        """Many nodes at once, without keys."""
        body = {"domain_id": self.id, "nodes": [{"name": name} for name in names]}
        answered(self.admin.post("/v1/fleet/nodes", json=body), 200)

    def report(self, name, *violations):
        self._as_node(name, "integrity-violations", {"violations": list(violations or [violation()])}, 202)

    def beat(self, name, **heartbeat):
        self._as_node(name, "heartbeat", heartbeat, 200)

    def fall_silent(self, name, **heartbeat):
        """As a sweep leaves the node, without waiting minutes for one."""
        self.beat(name, **heartbeat)
        self.sql(
            """
            WITH beat AS (UPDATE node_heartbeat SET watch = 'silent', last_seen_at = now() - interval '3 hours'
                          WHERE node_id = %(node)s)
            UPDATE nodes SET state = 'silent' WHERE id = %(node)s
            """,
            node=self.node_id(name),
        )

    def node_id(self, name):
        return self.keys[name][0]

    def state(self, name):
        return answered(self.admin.get(f"/v1/fleet/nodes/{self.node_id(name)}"), 200)["state"]

    def _as_node(self, name, route, body, status):
        node = self.node(name)
        answered(node.caller.post(f"/v1/nodes/{node.id}/{route}", body), status)

    def node(self, name):
        """The node of that name, which is enrolled if it is new."""
        if name not in self.keys:
            node_id = new_id()
            node = {"domain_id": self.id, "project_id": self.id, "resource_id": new_id(), "name": name}
            answered(self.admin.put(f"/v1/fleet/nodes/{node_id}", json=node), 201)
            self.keys[name] = node_id, answered(self.admin.post(f"/v1/fleet/nodes/{node_id}/key"), 201)["token"]
        node_id, key = self.keys[name]
        headers = {"Authorization": f"Bearer {key}"}
        caller = SimpleNamespace(
            get=lambda path: self.admin.get(path, headers=headers),
            post=lambda path, body: self.admin.post(path, json=body, headers=headers),
        )
        return SimpleNamespace(id=node_id, caller=caller)

    def upgrade(self):
        """Four nodes report the new release, and db-1 something else."""
        self.report(
            "db-1", self.release | {"observed_checksum": checksum("implant"), "expected_checksum": checksum("2.3")}
        )
        for number in range(4):
            self.report(f"web-{number}", self.release)

    def rows(self, **filters):
        query = {"domain_id": self.id, "limit": 200, **filters}
        return answered(self.admin.get(VIOLATIONS, params=query), 200)["items"]

    def await_rows(self, count, **filters):
        until(lambda: len(self.rows(**filters)) == count)

    def as_stepped_up_admin(self, path, reason, **more):
        return self._stepped_up("POST", path, {"reason": reason, **more})

    def _stepped_up(self, method, path, body):
        headers = {"Authorization": f"Bearer {self.issuer.token('admin', acr='mfa')}"}
        return self.admin.request(method, path, json=body, headers=headers).raise_for_status().json()

    def acknowledge(self, row):
        self.as_stepped_up_admin(f"{VIOLATIONS}/{row['id']}/acknowledge", "a colleague was first")

    def resolve(self, row):
        self.as_stepped_up_admin(f"{VIOLATIONS}/{row['id']}/resolve", "a colleague mended it")

    def reopen(self, row):
        self.as_stepped_up_admin(f"{VIOLATIONS}/{row['id']}/reopen", "not so fast")

    def approve(self, reason, *artifacts, **terms):
        path = f"/v1/domains/{self.id}/approvals"
        return self.as_stepped_up_admin(path, reason, artifacts=artifacts, **terms)["id"]

    def add_destination(self, **destination):
        return answered(self.admin.post(f"/v1/domains/{self.id}/destinations", json=destination), 201)

    def set_policy(self, text):
        return self._stepped_up("PUT", f"/v1/domains/{self.id}/policy", {"text": text})["policy"]["text"]

    def policy(self):
        return answered(self.admin.get(f"/v1/domains/{self.id}/policy"), 200)

    def add_source(self, terms):
        self._stepped_up("POST", f"/v1/domains/{self.id}/sources", terms)

    def sql(self, statement, **values):
        """As the database's owner. `%(id)s` is the Domain's id."""
        with psycopg.connect(self.stack.facts["database_url"], options="-c search_path=plexsphere") as db:
            assert db.execute(statement, {"id": self.id, **values}).rowcount


class Console:
    def __init__(self, page, stack, fleet, origin=None):
        origin = origin or stack.facts["url"]
        self.page, self.fleet = page, fleet
        self.url, self.link = f"{origin}/console", stack.facts["console_link"]
        self.issuer_url = self.link.partition("/enter")[0]
        self.dialog, self.notice = page.get_by_role("dialog"), page.locator("#notice")
        self.complaints, self.requests = [], []
        self.expected_statuses = set()  # Chromium logs each 4xx and 5xx as an error
        self._own = (f"{origin}/", self.issuer_url)
        page.on("console", self._logged)
        page.on("request", self._requested)
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("dialog", lambda alert: (self.complaints.append(f"alert({alert.message})"), alert.dismiss()))

    def _logged(self, message):
        status = re.match(r"Failed to load resource: .* status of (\d+)", message.text)
        if message.location["url"].endswith("/favicon.ico"):
            return  # Chromium's own guess, on pages other than the console
        if message.type in ("error", "warning") and not (status and int(status[1]) in self.expected_statuses):
            self.complaints.append(f"{message.text} ({message.location['url']})")

    def _requested(self, request):
        self.requests.append(request.url)
        if not request.url.startswith(self._own):
            self.complaints.append(f"a request to {request.url}")

    def admit(self):
        """Get the local issuer's cookie, without following the link on to the console."""
        self.page.request.get(self.link, max_redirects=0)

    def begin_session(self, person, **profile):
        """At the issuer, which then gives this person's token without asking."""
        self.admit()
        asked = {"client_id": CLIENT_ID, "response_type": "code", "code_challenge_method": "S256", "prompt": "login"}
        address = f"{self.issuer_url}/authorize?{urlencode(asked | {'redirect_uri': CALLBACK_URLS[0]})}"
        proof = re.search(r'name="proof" value="(.+?)"', self.page.request.get(address).text())[1]
        form = {"proof": proof, "subject": person, **profile}
        assert self.page.request.post(address, form=form, max_redirects=0).status == 303

    def sign_in(self, *, person=None, acr="mfa", **claims):
        """Give the tab a token, by default of the fleet's operator after step-up."""
        self.begin_session(person or self.fleet.operator)
        self.page.goto(f"{self.url}/icon.svg")
        self.hold(self.fleet.issuer.token(person or self.fleet.operator, acr=acr, **claims))

    def open(self, place="", **who):
        self.sign_in(**who)
        self.page.goto(self.url + place)
        expect(self.button("Sign out")).to_be_visible()

    def hold(self, token):
        self.page.evaluate(HOLD, token)

    def expire(self, person=None):
        self.hold(self.fleet.issuer.token(person or self.fleet.operator, seconds=-3600))

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def region(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    def group(self, text):
        """The row of the group that observed the digest of this text."""
        return self.page.get_by_role("row").filter(has_text=hex_digest(text)[:16])

    def rows(self, region="Rows"):
        return self.region(region).locator("tbody tr")

    def search(self, text):
        self.page.get_by_role("searchbox").fill(text)
        self.page.keyboard.press("Enter")

    def decide(self, action, reason="Planned upgrade", confirm=None):
        self.button(action).last.click()
        self.dialog.get_by_label("Reason").fill(reason)
        self.confirm(confirm or action)

    def confirm(self, action):
        self.dialog.get_by_role("button", name=action).click()

    def sign_in_at_issuer(self, subject):
        self.page.get_by_label("Sign in as").fill(subject)
        self.button("Sign in").click()

    def asked(self, part):
        return [url for url in self.requests if part in url]
