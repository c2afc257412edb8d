"""One installation: its own database and bus, and the real handlers behind the local gateway, in this process."""

import base64
import hashlib
import importlib
import json
import logging
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from unittest import mock
from urllib.parse import unquote

import httpx
from psycopg import pq
from psycopg.conninfo import make_conninfo
from psycopg.rows import dict_row

from tamperline.chain.pseudonyms import Pepper
from tamperline.violations import clearing
from tamperline_local.gateway import Gateway, Router
from tamperline_local.payload_limits import AnswerRefused, invoke_within_limits
from tamperline_local.runtime import InvocationFailed
from tamperline_local.worker import Context
from tests.support import databases, moto_here, openapi

PLATFORM = "platform:plexsphere"
PLATFORM_CHAIN = "00000000-0000-0000-0000-000000000001"
VIOLATIONS = "/v1/integrity-violations"
FINGERPRINT = "SHA256:" + "A" * 43
MADE_ON_FIRST_USE = ("s3", "destination_bucket", "queue_url", "notify_queue_url", "receipt_queue_url")


def new_id():
    return str(uuid.uuid4())


def checksum(text):
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def violation(**changes):
    """A valid entry. A field that is set to `...` is left out."""
    entry = {"kind": "binary_checksum", "detected_by": "inotify", "artifact_id": "plexd"}
    if changes.get("kind") == "ssh_host_key":
        entry["observed_fingerprint"] = FINGERPRINT
    else:
        entry["observed_checksum"] = checksum("tampered")
    return {name: value for name, value in (entry | changes).items() if value is not ...}


def ledger_headers(tenant):
    return {"X-Stella-Tenant": tenant, "X-Idempotency-Key": checksum(new_id()), "X-Correlation-Id": new_id()}


def at_once(*jobs):
    """Run the jobs in threads that start together. Each thread has handlers and connections of its own."""
    barrier = threading.Barrier(len(jobs))

    def run(job):
        barrier.wait()
        return job()

    with ThreadPoolExecutor(len(jobs)) as threads:
        return list(threads.map(run, jobs))


def expect(response, status, code=None):
    assert response.status_code == status, response.text
    body = response.json() if response.content else None
    if code:
        assert response.headers["content-type"] == "application/problem+json"
        assert body["code"] == code, body
    return body


def damage_destinations(system, chain_id, body=b"damaged"):
    assert system.notify_queue_url
    # The local S3 never answers `Expect: 100-continue` for an empty body.
    with mock.patch.dict("os.environ", BOTO_EXPERIMENTAL__NO_EMPTY_CONTINUE="true"):
        system.s3.put_object(Bucket=f"{system.bucket}-destinations", Key=f"destinations/{chain_id}", Body=body)


def client_of(gateway):
    def app(environ, start_response):
        # httpx hands over decoded text, where WSGI has the raw bytes as Latin-1.
        # It also takes only ASCII in headers, so tests percent-encode a user agent.
        environ["HTTP_USER_AGENT"] = unquote(environ.get("HTTP_USER_AGENT", ""), "latin-1")
        return gateway(environ | {"PATH_INFO": environ["PATH_INFO"].encode().decode("latin-1")}, start_response)

    return httpx.Client(transport=httpx.WSGITransport(app), base_url="http://tamperline.test")


class Caller:
    def __init__(self, system, token):
        self.system, self.token = system, token

    def request(self, method, path, /, body=None, *, headers=None, content=None, **params):
        credentials = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        content = content if body is None else json.dumps(body)
        response = self.system.http.request(
            method, path, content=content, headers=credentials | (headers or {}), params=params or None
        )
        if self.system.checks_responses:
            openapi.check(self.system.router.match(method, response.request.url.path).route_key.split()[-1], response)
        return response

    def get(self, path, /, **options):
        return self.request("GET", path, **options)

    def post(self, path, body=None, **options):
        return self.request("POST", path, body, **options)

    def put(self, path, body=None, **options):
        return self.request("PUT", path, body, **options)

    def delete(self, path, **options):
        return self.request("DELETE", path, **options)

    def decide(self, action, violation_id, reason="planned upgrade", **options):
        return self.post(f"{VIOLATIONS}/{violation_id}/{action}", {"reason": reason}, **options)

    def ledger_credentials(self, **claims):
        """The same person, with a token for the findings ledger."""
        if not self.token:
            return {}
        claims = {"audience": "stellaops-ledger", "scope": "ledger:read ledger:write"} | claims
        return {"Authorization": f"Bearer {self.system.rig.issuer.token(self.id, **claims)}"}

    def all(self, path, /, **params):
        """Every item of a list, across its pages."""
        items = []
        while True:
            page = expect(self.get(path, **params), 200)
            items += page["items"]
            if "next_cursor" not in page:
                return items
            params["cursor"] = page["next_cursor"]

    @cached_property
    def id(self):
        return expect(self.get("/v1/whoami"), 200)["identity_id"]

    @property
    def subject(self):
        return f"user:{self.id}"


@dataclass
class Node:
    caller: Caller
    id: str
    domain_id: str
    project_id: str
    resource_id: str

    @property
    def path(self):
        return f"/v1/nodes/{self.id}/integrity-violations"

    def heartbeat(self, **body):
        return self.caller.post(f"/v1/nodes/{self.id}/heartbeat", body)

    @property
    def shown(self):
        return expect(self.caller.system.admin.get(f"/v1/fleet/nodes/{self.id}"), 200)

    def violation_id(self, **changes):
        """Report one violation, and return its id."""
        expect(self.report(violation(**changes)), 202)
        query = "SELECT id::text FROM node_integrity_violation WHERE node_id = %s ORDER BY id DESC LIMIT 1"
        return self.caller.system.rows(query, self.id)[0]["id"]

    def report(self, *violations, **options):
        return self.caller.post(self.path, {"violations": list(violations or [violation()])}, **options)


class System:
    def __init__(self, rig, clone):
        self.rig, self.clone = rig, clone
        self.name, self.database_url, self.db = clone.name, clone.url, clone.owner
        self.bucket = self.name.replace("_", "-")
        self.settings = {"TAMPERLINE_EVENT_BUS": self.name, "TAMPERLINE_AUDIT_BUCKET": self.bucket}
        self.settings["TAMPERLINE_PROGRESS_BUCKET"] = f"{self.bucket}-progress"
        self.settings["TAMPERLINE_DESTINATION_BUCKET"] = f"{self.bucket}-destinations"
        self.settings["TAMPERLINE_NOTIFY_QUEUE"] = f"{self.name}-notify"
        self.settings["TAMPERLINE_COMMIT_TOPIC"] = self.name
        self.settings["TAMPERLINE_RECEIPT_QUEUE"] = f"{self.name}-receipts"
        self.settings["TAMPERLINE_NOTIFY_DELAY_SECONDS"] = "0"
        self.timeouts = {}
        self._handlers = {}
        self.invocations = []  # those that are under way
        self.has_ended, self.as_borrowed = False, None
        self.gateway = Gateway(rig.template, self.invoke)
        self.http = client_of(self.gateway)
        self.router = Router(rig.template)
        self.checks_responses = True
        self.anonymous = Caller(self, None)
        self.admin = Caller(self, rig.issuer.token("admin"))

    def is_untouched(self):
        """Whether it is a borrowed one, and nothing has happened to it yet."""
        is_used = self._handlers or self.timeouts or vars(self).keys() & set(MADE_ON_FIRST_USE)
        return not is_used and self.as_borrowed == (self.settings, self.clone.last_transaction())

    def variables(self, name):
        if name in ("AuditFunction", "SourcesFunction"):
            assert self.s3
        if name in ("IngestFunction", "TriageFunction"):
            assert self.destination_bucket
        if name == "NotifyFunction":
            assert self.notify_queue_url
        variables = self.rig.deployment.variables(self.rig.template.functions[name])
        variables["TAMPERLINE_DATABASE_DSN"] = make_conninfo(
            variables["TAMPERLINE_DATABASE_DSN"], dbname=self.name, **self.rig.via
        )
        return {key: self.settings.get(key, value) for key, value in variables.items()}

    @property
    def pepper(self):
        return Pepper(self.rig.secrets[self.settings.get("TAMPERLINE_PEPPER_SECRET", "Pepper")])

    def configure(self, **settings):
        """Change settings, as a deployment would: the next request meets cold functions."""
        self.settings |= {f"TAMPERLINE_{name.upper()}": str(value) for name, value in settings.items()}
        self.drop_handlers()

    def restart(self):
        """The next request meets cold functions, which log in anew."""
        self.drop_handlers()
        self.clone.close_spare()

    def drop_handlers(self):
        for handler in self._handlers.values():
            holder = getattr(handler, "services", handler)
            if holder and vars(holder).get("database"):
                self.clone.take_back(holder.database)
        self._handlers.clear()

    def handler(self, name):
        key = (name, threading.get_ident())
        if key not in self._handlers:
            module = self.rig.template.functions[name].handler.rpartition(".")[0]
            self._handlers[key] = importlib.import_module(module).build(self.variables(name))
        return self._handlers[key]

    def invoke(self, name, event):
        context = Context(time.time() + self.timeouts.get(name, self.rig.template.functions[name].timeout))

        def run(event):
            return json.loads(json.dumps(self.handler(name)(json.loads(json.dumps(event)), context)))

        self.invocations.append(context)
        try:
            assert not self.has_ended, "a request has outlived its test"
            # On AWS only the gateway and a queue wait for an answer. Schedules and wake-ups are asynchronous.
            return invoke_within_limits(run, event, asynchronous=not {"requestContext", "Records"} & event.keys())
        except AnswerRefused as refusal:
            logging.getLogger(__name__).error("%s: %s", name, refusal)  # the gateway's 500 does not say why
            raise InvocationFailed(str(refusal)) from None
        finally:
            self.invocations.remove(context)

    def person(self, *grants, **claims):
        """Someone new, who holds the given pairs of object and relation."""
        caller = Caller(self, self.rig.issuer.token(new_id(), **claims))
        for object_, relation in grants:
            self.grant(object_, relation, caller.subject)
        return caller

    def grant(self, object_, relation, subject):
        expect(self.admin.post("/v1/fleet/grants", {"object": object_, "relation": relation, "subject": subject}), 204)

    def revoke(self, object_, relation, subject):
        grant = {"object": object_, "relation": relation, "subject": subject}
        expect(self.admin.post("/v1/fleet/grants/revoke", grant), 204)

    def domain(self, slug=None):
        domain_id = new_id()
        expect(self.admin.put(f"/v1/fleet/domains/{domain_id}", {"slug": slug or f"d-{domain_id[:8]}"}), 201)
        return domain_id

    def node(self, domain_id=None, project_id=None, name=None):
        node_id = new_id()
        ids = {"domain_id": domain_id or self.domain(), "project_id": project_id or new_id(), "resource_id": new_id()}
        expect(self.admin.put(f"/v1/fleet/nodes/{node_id}", ids | {"name": name}), 201)
        token = expect(self.admin.post(f"/v1/fleet/nodes/{node_id}/key"), 201)["token"]
        return Node(Caller(self, token), node_id, **ids)

    def rows(self, query, *params):
        return self.db.cursor(row_factory=dict_row).execute(query, params or None).fetchall()

    def count(self, table, where="true", *params):
        return self.rows(f"SELECT count(*) FROM {table} WHERE {where}", *params)[0]["count"]

    def entries(self, chain_id):
        """A chain's entries as their canonical bytes tell them, less their seals."""
        rows = self.rows("SELECT seq, canonical_bytes FROM audit_entry WHERE chain_id = %s ORDER BY seq", chain_id)
        entries = [{"seq": row["seq"], **json.loads(row["canonical_bytes"])} for row in rows]
        for entry in entries:
            entry["detail"].pop("~seal", None)
        return entries

    def last_entry(self, chain_id, *members):
        entry = self.entries(chain_id)[-1]
        return tuple(entry[member] for member in members) if members else entry

    def assert_linked(self, chain_id):
        """Recompute a chain without the product's code."""
        previous = bytes(32)
        rows = self.rows("SELECT * FROM audit_entry WHERE chain_id = %s ORDER BY seq", chain_id)
        for seq, row in enumerate(rows, 1):
            assert (row["seq"], row["prev_hash"]) == (seq, previous)
            previous = hashlib.sha256(previous + hashlib.sha256(row["canonical_bytes"]).digest()).digest()
            assert row["entry_hash"] == previous
        head = self.rows("SELECT length, head_hash FROM audit_chain WHERE chain_id = %s", chain_id)
        assert head == [{"length": len(rows), "head_hash": previous}]

    @contextmanager
    def failing(self, table, operation="INSERT", *, when="true", at_commit=False, code="raise_exception"):
        """Make the database itself refuse a write."""
        kind, timing = ("CONSTRAINT TRIGGER", "DEFERRABLE INITIALLY DEFERRED") if at_commit else ("TRIGGER", "")
        self.db.execute(
            f"""
            CREATE FUNCTION injected() RETURNS trigger LANGUAGE plpgsql
            AS $$BEGIN RAISE {code} USING MESSAGE = 'injected failure'; END$$;
            CREATE {kind} injected AFTER {operation} ON {table} {timing}
            FOR EACH ROW WHEN ({when}) EXECUTE FUNCTION injected()
            """
        )
        yield
        self.db.execute("DROP FUNCTION injected CASCADE")

    def round_trips(self, function, job, folder):
        """How often a warm function waits for the database during `job`."""
        pgconn = self.handler(function).services.database.connection().pgconn
        with (folder / "trace").open("w") as trace:
            pgconn.trace(trace.fileno())
            pgconn.set_trace_flags(pq.Trace.SUPPRESS_TIMESTAMPS)
            job()
            pgconn.untrace()
        return (folder / "trace").read_bytes().count(b"\tReadyForQuery\t")

    def await_waiters(self, count=1):
        """Return once that many sessions wait for a lock."""
        deadline = time.monotonic() + 20
        while self.count("pg_stat_activity", "datname = %s AND wait_event_type = 'Lock'", self.name) < count:
            assert time.monotonic() < deadline, "nobody came to wait"
            time.sleep(0.005)

    @cached_property
    def queue_url(self):
        self.rig.cloud.create_bus(self.name)
        return self.rig.cloud.subscribe(self.name, self.name)

    @cached_property
    def destination_bucket(self):
        self.rig.cloud.create_bucket(f"{self.bucket}-destinations")
        return f"{self.bucket}-destinations"

    @cached_property
    def notify_queue_url(self):
        assert self.destination_bucket
        return self.rig.cloud.create_queue(f"{self.name}-notify", {})

    @cached_property
    def s3(self):
        self.rig.cloud.create_bucket(f"{self.bucket}-progress")
        self.rig.cloud.create_bucket(self.bucket, locked_days=1)
        return self.rig.cloud.client("s3")

    def objects(self, prefix=""):
        return [each["Key"] for each in self.s3.list_objects_v2(Bucket=self.bucket, Prefix=prefix).get("Contents", ())]

    def read(self, key):
        return self.s3.get_object(Bucket=self.bucket, Key=key)["Body"].read()

    def run_scheduled_job(self):
        assert self.queue_url
        return self.invoke("AuditFunction", {"sweep": True})

    @cached_property
    def receipt_queue_url(self):
        return self.rig.cloud.create_queue(f"{self.name}-receipts", {})

    def deliver_receipts(self, *more):
        """Hand the audit function what the writers have announced, as its queue would."""
        assert self.queue_url
        assert self.receipt_queue_url
        bodies = [*self.rig.published.pop(self.name, ()), *more]
        return self.invoke("AuditFunction", {"Records": [{"messageId": new_id(), "body": body} for body in bodies]})

    def sweep(self, **event):
        return self.invoke("AdminFunction", {"sweep": True} | event)

    def pass_time(self, seconds, *, watching=True):
        """Move all that the fleet's watch knows into the past. Unless it was `watching`, no sweep ran meanwhile."""
        back = f"- make_interval(secs => {seconds})"
        times = ("last_seen_at", "due_at", "scanned_at", "scan_due_at")
        self.db.execute("UPDATE node_heartbeat SET " + ", ".join(f"{each} = {each} {back}" for each in times))
        self.db.execute(f"UPDATE nodes SET created_at = created_at {back} WHERE retire_after_seconds IS NOT NULL")
        self.db.execute(f"UPDATE fleet_watch_gap SET began_at = began_at {back}, ended_at = ended_at {back}")
        self.db.execute(
            "UPDATE fleet_watch SET "
            + ("checked_at = now(), interrupted = false" if watching else f"checked_at = checked_at {back}")
        )

    def apply_approvals(self):
        """Run the relay as the commits would, while it has approvals to apply and wakes itself."""
        while clearing.domains_with_work(self.db):
            wakes = len(self.rig.wakes)
            self.relay()
            if len(self.rig.wakes) == wakes:
                return

    def notify(self, *bodies):
        """Once approvals are applied, hand the notify function these events as its queue would, or else a wake-up."""
        self.apply_approvals()
        records = [{"messageId": new_id(), "body": json.dumps(body)} for body in bodies or [{"wake": True}]]
        return self.invoke("NotifyFunction", {"Records": records})

    def pass_notify_time(self, seconds):
        """Move all that the notify function waits for into the past."""
        back = f"- make_interval(secs => {seconds})"
        self.db.execute(f"UPDATE notify_progress SET due_at = due_at {back}")
        self.db.execute(f"UPDATE notify_timer SET wakes_at = wakes_at {back}")
        self.db.execute(f"UPDATE incident SET told_at = told_at {back}; UPDATE told SET told_at = told_at {back}")
        times = [f"{name} = {name} {back}" for name in ("busy_until", "retry_at", "urgent_since", "digest_since")]
        times += [f"{name} = ARRAY(SELECT at {back} FROM unnest({name}) AS at)" for name in ("urgent_at", "digest_at")]
        self.db.execute(f"UPDATE destination_health SET {', '.join(times)}")

    def fetch_packages(self, *, after=0):
        """Run the sources function's job, once that many seconds of its pauses have passed."""
        back = f"- make_interval(secs => {after})"
        for table in ("source", "wanted_package"):
            self.db.execute(f"UPDATE {table} SET due_at = due_at {back}, failing_since = failing_since {back}")
        return self.invoke("SourcesFunction", {"Records": []})

    def relay(self, **event):
        assert self.queue_url
        return self.invoke("RelayFunction", event)

    def events(self):
        """Take what has reached the bus."""
        received = []
        while more := self.rig.cloud.receive(self.queue_url, wait=0):
            received += more
        return received


@contextmanager
def running(rig):
    """On a new clone."""
    with ExitStack() as parts:
        clone = databases.Clone(rig)
        parts.callback(clone.drop)
        system = System(rig, clone)
        parts.callback(system.drop_handlers)
        parts.callback(rig.published.pop, system.name, None)
        yield system


@contextmanager
def borrowed(rig, lender):
    """As good as new, on the clone that the last test used."""
    system = System(rig, lender.lend())
    system.as_borrowed = (dict(system.settings), system.clone.last_transaction())
    try:
        yield system
    finally:
        system.has_ended = True
        if system.invocations:  # they could write into the next test
            system.clone.drop()
        else:
            system.drop_handlers()
            lender.take_back(system.clone)
        rig.published.pop(system.name, None)
        moto_here.remove(system.name, system.bucket)
