"""What has happened before a guide begins. A page asks for it with `<!-- given: SCENE SLUG -->`.

All pages share one stack, so each has a Domain of its own. A scene may return shell variables for the page.
"""

import atexit
import base64
import hashlib
import re
import time
import uuid
from contextlib import ExitStack

import psycopg

from tamperline_client import Client
from tamperline_local import demo_packages
from tamperline_local.cloud import Cloud
from tamperline_local.issuer import Issuer
from tests.cli import edits
from tests.support.process import tamperline

_SET_ARTIFACT = """
    UPDATE plexsphere.node_integrity_violation SET artifact_id = %s
    WHERE domain_id = (SELECT id FROM plexsphere.domains WHERE slug = %s)
"""
_ARTIFACT = "/usr/sbin/sshd"


def a_domain(stack, folder, slug):
    with _admin(stack) as api:
        _domain(api, slug)


def a_node_key(stack, folder, slug):
    with _admin(stack) as api:
        node_id, key = _node(api, _domain(api, slug))
    (folder / "node.key").write_text(f"{key}\n")
    return {"NODE_ID": node_id}


def a_report(stack, folder, slug):
    with _admin(stack) as api:
        _report(stack, _node(api, _domain(api, slug))[1])


def an_upgrade_with_an_outlier(stack, folder, slug):
    path = "/usr/local/bin/shopd"
    with _admin(stack) as api:
        domain_id = _domain(api, slug)
        for name in ("web-1", "web-2", "web-3"):
            _report(stack, _node(api, domain_id, name)[1], path=path)
        _report(stack, _node(api, domain_id, "db-1")[1], b"something else", path)


def an_edit_that_goes_further_on_one_host(stack, folder, slug):
    with _admin(stack) as api:
        domain_id = _domain(api, slug)
        keys = {name: _node(api, domain_id, name)[1] for name in (f"web-{number}" for number in range(1, 31))}
    odd_key = keys.pop("web-7")
    for name, key in keys.items():
        _send(stack, key, edits.hardening(name))
    _send(stack, odd_key, edits.hardening("web-7", edits.FURTHER))
    log, deadline = stack.data_dir / "logs" / "chat.log", time.monotonic() + 90  # past the next look of each minute
    while not (
        told := log.exists() and re.search(rf"(?m)^chat> (Outlier in {slug}:.*\n(?: +\|.*\n)+)", log.read_text())
    ):
        assert time.monotonic() < deadline, "no message has named the outlier"
        time.sleep(0.2)
    (folder / "message.txt").write_text(re.sub(r"(?m)^ +\|", "", told[1]))
    (folder / "web-7.key").write_text(odd_key)


def that_login_going_on(stack, folder):
    _send(stack, (folder / "web-7.key").read_text(), *edits.foothold())


def a_release_on_its_first_hosts(stack, folder, slug):
    """Three hosts have the build in dist/, and one has something else."""
    an_upgrade_with_an_outlier(stack, folder, slug)
    (folder / "dist").mkdir()
    (folder / "dist" / "shopd").write_bytes(b"release")


def the_approved_violations_cleared(stack, folder, slug):
    deadline = time.monotonic() + 90  # past the relay's next sweep
    with _admin(stack) as api:
        domain_id = _domain_id(api, slug)
        while len(list(api.violations(domain_id=domain_id, status="open"))) > 1:
            assert time.monotonic() < deadline, "the approval has not cleared them"
            time.sleep(0.1)


def a_signed_repository(stack, folder, slug):
    a_domain(stack, folder, slug)
    key = demo_packages.publish(folder / "mirror", demo_packages.BEFORE + demo_packages.AFTER)
    (folder / "archive.asc").write_text(key)
    atexit.register((serving := ExitStack()).close)  # the source outlasts its page
    return {"MIRROR": serving.enter_context(demo_packages.serving(folder / "mirror"))}


def first_scans(stack, folder, slug):
    hosts = ("web-1", "web-2", "web-3", "db-1")
    with _admin(stack) as api:
        for host in hosts:
            (folder / f"{host}.key").write_text(_node(api, _domain_id(api, slug), host)[1])
            demo_packages.install(folder / host, demo_packages.BEFORE)
    _scan(stack, folder, hosts)


def a_patch_day_with_an_intruder(stack, folder, slug):
    hosts = ("web-1", "web-2", "web-3")
    for host in hosts:
        demo_packages.install(folder / host, demo_packages.AFTER)
    (folder / "web-2" / demo_packages.SSHD.lstrip("/")).write_text("something else")
    _scan(stack, folder, hosts)


def _scan(stack, folder, hosts):
    """Returns once all is judged."""
    for host in hosts:
        own = ("--root", host, "--baseline", f"{host}.baseline", "--node-key-file", f"{host}.key")
        done = tamperline("scan", "--path", "/usr", *own, cwd=folder, TAMPERLINE_URL=stack.facts["url"])
        assert done.returncode == 0, done.stderr
    deadline = time.monotonic() + 90  # past the relay's next sweep
    with psycopg.connect(stack.facts["database_url"], autocommit=True) as db:
        while db.execute("SELECT FROM plexsphere.inventory WHERE due_at IS NOT NULL").rowcount:
            assert time.monotonic() < deadline, "the inventories were not judged"
            time.sleep(0.1)


def an_empty_alerts_queue(stack, folder):
    deadline = time.monotonic() + 90  # past the relay's next sweep
    with _admin(stack) as api:
        while list(api.outbox_events(state="pending")):
            assert time.monotonic() < deadline, "other pages' events are still pending"
            time.sleep(0.1)
    cloud = Cloud(stack.facts["aws_endpoint_url"])
    while cloud.receive(stack.facts["alerts_queue_url"], wait=0):
        pass


def a_responder_who_has_triaged(stack, folder, slug):
    token = Issuer.open(stack.data_dir).token(f"responder-of-{slug}", name="Bob Roe", email=f"bob@{slug}.example")
    with _admin(stack) as api, Client(stack.facts["url"], token) as responder:
        domain_id, subject = _domain(api, slug), f"user:{responder.me()['identity_id']}"
        _report(stack, _node(api, domain_id, "web-1")[1])
        api.grant(f"domain:{domain_id}", "responder", subject)
        api.grant(f"group:{slug}-night", "member", subject)
        (violation,) = responder.violations(domain_id=domain_id)
        responder.decide("acknowledge", violation["id"], "Planned upgrade")


def an_edited_violation(stack, folder, slug):
    a_report(stack, folder, slug)
    with psycopg.connect(stack.facts["database_url"]) as db:
        db.execute(_SET_ARTIFACT, ("/bin/harmless", slug))


def the_violation_put_back(stack, folder, slug):
    with psycopg.connect(stack.facts["database_url"]) as db:
        db.execute(_SET_ARTIFACT, (_ARTIFACT, slug))


def a_restored_chain(stack, folder, slug):
    """The database as it was before the Domain's report, which a checkpoint has covered since."""
    with _admin(stack) as api:
        domain_id = _domain(api, slug)
        _, key = _node(api, domain_id)
        before = api.audit(domain_id).checkpoint()
        _report(stack, key)
        api.audit(domain_id).checkpoint()
    point = {"id": domain_id, "length": before["length"], "hash": bytes.fromhex(before["head_hash"])}
    with psycopg.connect(stack.facts["database_url"]) as db:
        for statement in (
            "DELETE FROM plexsphere.node_integrity_violation WHERE domain_id = %(id)s",
            "SELECT plexsphere.rebuild_findings(%(id)s)",
            "DELETE FROM plexsphere.audit_subject_pii WHERE chain_id = %(id)s AND seq > %(length)s",
            "DELETE FROM plexsphere.audit_entry WHERE chain_id = %(id)s AND seq > %(length)s",
            "UPDATE plexsphere.audit_chain SET length = %(length)s, head_hash = %(hash)s WHERE chain_id = %(id)s",
        ):
            db.execute(statement, point)


def _admin(stack):
    return Client(stack.facts["url"], stack.facts["admin_token"])


def _domain(api, slug):
    return api.put_domain(str(uuid.uuid4()), slug)["id"]


def _domain_id(api, slug):
    (domain_id,) = (each["id"] for each in api.domains() if each["slug"] == slug)
    return domain_id


def _node(api, domain_id, name=None):
    node_id = str(uuid.uuid4())
    api.put_node(node_id, domain_id=domain_id, project_id=domain_id, resource_id=node_id, name=name)
    return node_id, api.issue_node_key(node_id)


def _report(stack, key, content=b"release", path=_ARTIFACT):
    digest = base64.b64encode(hashlib.sha256(content).digest()).decode()
    violation = {"kind": "binary_checksum", "detected_by": "inotify", "artifact_id": path}
    _send(stack, key, violation | {"observed_checksum": digest})


def _send(stack, key, *violations):
    with Client(stack.facts["url"], node_key=key) as agent:
        agent.report(list(violations))
