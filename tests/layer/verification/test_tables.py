"""The tables that decide are as the chain records them, and a row that is not ours decides nothing."""

import secrets
from uuid import UUID

import pytest

from tamperline.fleet.keys import EnrolmentKey, NodeKey
from tests.support.audit import Chain, erase
from tests.support.marks import in_the_long_run
from tests.support.prepared import prepared
from tests.support.system import PLATFORM, PLATFORM_CHAIN, VIOLATIONS, Caller, expect, new_id

TOKENS = "/v1/fleet/enrolment-tokens"
UNRECORDED, DIFFERENT, GONE = "not on the chain", "not what the chain records", "removed or revoked in the database"


@pytest.fixture
def busy(system):
    return prepared(system, busy_chain)


def busy_chain(system):
    """With a replaced key, a retired node, a used token, a revoked token and a viewer."""
    chain = Chain(system)
    chain.node.caller.token = expect(system.admin.post(f"/v1/fleet/nodes/{chain.node.id}/key"), 201)["token"]
    expect(system.admin.post(f"/v1/fleet/nodes/{system.node(chain.id, name='old').id}/retire"), 200)
    used, revoked = (
        expect(system.admin.post(TOKENS, {"domain_id": chain.id, "max_uses": 2, "expires_in_seconds": 600}), 201)
        for _ in range(2)
    )
    expect(Caller(system, used["token"]).post("/v1/enrol", {"name": "web-1"}), 201)
    expect(system.admin.delete(f"{TOKENS}/{revoked['id']}"), 204)
    system.person((f"domain:{chain.id}", "viewer"))
    assert chain.verify(evidence=True)["ok"]
    return chain


@pytest.mark.parametrize(
    ("statement", "what", "how"),
    [
        ("UPDATE node_key SET revoked_at = now()", "the key of node", GONE),
        ("UPDATE enrolment_token SET uses = 0", "the count of uses of enrolment token", DIFFERENT),
        ("UPDATE access_grant SET relation = 'admin' WHERE relation = 'viewer'", 'a grant of "admin"', UNRECORDED),
        *in_the_long_run(
            ("DELETE FROM node_key", "the key of node", GONE),
            ("UPDATE node_key SET seal = NULL", "the key of node", DIFFERENT),
            ("UPDATE node_key SET secret_hash = sha256(secret_hash)", "the key of node", DIFFERENT),
            ("DROP INDEX node_key_one_live_idx; UPDATE node_key SET revoked_at = NULL", "the key of node", ""),
            ("DELETE FROM nodes WHERE name = 'web-1'", "the record of node", GONE),
            ("UPDATE nodes SET name = 'harmless' WHERE name = 'web-1'", "the record of node", DIFFERENT),
            ("UPDATE nodes SET project_id = gen_random_uuid()", "the record of node", DIFFERENT),
            ("UPDATE nodes SET state = 'retired', retired_at = now()", "the retirement of node", UNRECORDED),
            ("UPDATE nodes SET state = 'healthy', retired_at = NULL", "the retirement of node", GONE),
            ("INSERT INTO nodes VALUES (gen_random_uuid(), :chain, :chain, :chain)", "the record of node", UNRECORDED),
            ("UPDATE domains SET slug = 'other'", "the slug of domain", DIFFERENT),
            ("UPDATE enrolment_token SET revoked_at = NULL", "the revocation of enrolment token", GONE),
            ("UPDATE enrolment_token SET max_uses = 9", "the record of enrolment token", DIFFERENT),
            ("UPDATE enrolment_token SET expires_at = 'infinity'", "the record of enrolment token", DIFFERENT),
            ("DELETE FROM access_grant WHERE relation = 'viewer'", 'a grant of "viewer"', GONE),
            ("UPDATE access_grant SET seal = NULL WHERE relation = 'viewer'", 'a grant of "viewer"', DIFFERENT),
        ),
    ],
)
def test_a_changed_table(busy, statement, what, how):
    busy.sql(statement)

    cause, _, detail = busy.found()

    assert (cause, detail.startswith(what), detail.endswith(how)) == ("evidence_altered", True, True), detail
    assert busy.checkpoints(), "the chain itself is sound, and still gets signed"


@pytest.mark.long
@pytest.mark.usefixtures("either_authorizer")
@pytest.mark.parametrize("object_", ["domain", PLATFORM, "group:team"])
def test_a_strangers_grant_has_no_effect_and_is_found(system, chain, telemetry, object_):
    stranger = system.person()
    system.grant(f"domain:{chain.id}", "admin", "group:team#member")
    on = chain if object_ == "domain" else Chain.existing(system, PLATFORM_CHAIN)
    grant = (
        object_.replace("domain", f"domain:{chain.id}"),
        "member" if "group" in object_ else "admin",
        stranger.subject,
    )
    system.db.execute("INSERT INTO access_grant SELECT %s, %s, %s, generation, seal FROM access_grant LIMIT 1", grant)
    system.db.execute("INSERT INTO access_grant_pending VALUES (%s, %s, %s)", grant)
    system.sweep()

    expect(stranger.get(f"/v1/fleet/nodes/{chain.node.id}"), 403)
    assert on.found()[2].endswith(UNRECORDED)
    assert on.verify(evidence=True)["subject"] == stranger.subject
    assert stranger.id not in telemetry.text + str(system.events())

    system.revoke(*grant)
    chain.assert_sound()


@pytest.mark.long
def test_a_revoked_grant_that_is_put_back_is_found_and_never_reaches_spicedb(system, chain, spicedb):
    person = system.person((f"domain:{chain.id}", "viewer"))
    (row,) = system.rows("SELECT * FROM access_grant WHERE subject = %s", person.subject)
    system.revoke(f"domain:{chain.id}", "viewer", person.subject)
    system.db.execute("INSERT INTO access_grant VALUES (%s, %s, %s, %s, %s)", list(row.values()))
    system.db.execute("INSERT INTO access_grant_pending VALUES (%s, %s, %s)", list(row.values())[:3])
    system.sweep()

    assert person.get(f"{VIOLATIONS}/{chain.untouched}").status_code in (403, 404)
    assert chain.found() == (
        "evidence_altered",
        11,
        f'a grant of "viewer" on "domain:{chain.id}" is in the database, but {UNRECORDED}',
    )


@pytest.mark.long
def test_grants_that_are_sent_together_are_each_judged_by_their_own_last_entry(system, chain, spicedb):
    here, elsewhere = f"domain:{chain.id}", f"domain:{system.domain()}"
    put_back, given_again = system.person((here, "viewer"), (elsewhere, "viewer")), system.person((here, "viewer"))
    other_role = system.person((here, "viewer"), (here, "responder"))
    (row,) = system.rows("SELECT * FROM access_grant WHERE object = %s AND subject = %s", here, put_back.subject)
    for person in (put_back, given_again, other_role):
        system.revoke(here, "viewer", person.subject)
    system.grant(here, "viewer", given_again.subject)
    system.db.execute("INSERT INTO access_grant VALUES (%s, %s, %s, %s, %s)", list(row.values()))
    system.db.execute("INSERT INTO access_grant_pending SELECT object, relation, subject FROM access_grant")
    system.sweep()

    path = f"{VIOLATIONS}/{chain.untouched}"
    assert [each.get(path).status_code == 200 for each in (put_back, given_again, other_role)] == [False, True, True]
    expect(put_back.get(f"{VIOLATIONS}?domain_id={elsewhere.removeprefix('domain:')}"), 200)


def test_a_key_or_a_token_that_the_owner_plants_or_moves_is_unknown(system, chain):
    key, token = NodeKey(UUID(chain.node.id), secrets.token_bytes(32)), EnrolmentKey(UUID(new_id()), bytes(32))
    moved, elsewhere = system.node(chain.id), system.domain()
    system.db.execute("UPDATE node_key SET secret_hash = %s WHERE node_id = %s", (key.secret_hash(), key.id))
    system.db.execute("UPDATE nodes SET domain_id = %s WHERE id = %s", (elsewhere, moved.id))
    system.db.execute(
        "INSERT INTO enrolment_token VALUES (%s, %s, %s, %s, now(), 'infinity', 9)",
        (token.id, chain.id, chain.id, token.secret_hash()),
    )
    system.db.execute("UPDATE enrolment_token SET expires_at = now() + interval '1 day'")
    chain.node.caller.token = key.token("local")

    expect(chain.node.report(), 401)
    expect(moved.report(), 401)
    expect(Caller(system, token.token("local")).post("/v1/enrol", {"name": "mine"}), 401)


@pytest.mark.long
def test_a_later_honest_change_does_not_bless_a_revoked_key_but_a_new_key_mends_it(system, chain):
    path, node = f"/v1/fleet/nodes/{chain.node.id}", chain.node
    chain.sql("UPDATE node_key SET revoked_at = now()")
    expect(system.admin.put(path, {"domain_id": chain.id, "project_id": node.id, "resource_id": node.id}), 200)

    assert chain.found()[:2] == ("evidence_altered", 4)

    expect(system.admin.post(f"{path}/key"), 201)
    chain.assert_sound()


@pytest.mark.long
def test_every_honest_change_keeps_the_tables_as_recorded(system, busy):
    admin, domain = system.admin, f"domain:{busy.id}"
    person = system.person((domain, "responder"), ("group:team", "member"))
    rows = [{"name": "web-1", "project_id": new_id()}, {"name": "größe x"}, {"id": new_id()}]
    node = f"/v1/fleet/nodes/{busy.node.id}"
    steps = [
        lambda: admin.post(
            "/v1/fleet/nodes", {"domain_id": busy.id, "nodes": rows, "issue_keys": True}
        ).raise_for_status(),
        lambda: admin.put(f"/v1/fleet/domains/{busy.id}", {"slug": "renamed"}).raise_for_status(),
        lambda: admin.delete(f"{node}/key").raise_for_status(),
        lambda: admin.post(f"{node}/retire").raise_for_status(),
        lambda: admin.post(f"{node}/reinstate").raise_for_status(),
        lambda: admin.post(f"{node}/key").raise_for_status(),
        lambda: admin.delete(node).raise_for_status(),
        lambda: system.grant(domain, "viewer", "group:team#member"),
        lambda: erase(admin, busy.path, person.id),
        lambda: system.grant(domain, "responder", person.subject),
        lambda: system.grant(domain, "auditor", person.subject),
        lambda: system.revoke(domain, "responder", person.subject),
        lambda: system.revoke(domain, "responder", person.subject),
        lambda: system.grant(domain, "responder", person.subject),
    ]

    for step in steps:
        step()
        assert busy.verify(evidence=True)["ok"]
    busy.assert_sound()
