"""A chain with some history, as its auditor and its database's owner handle it."""

import hashlib
import json
from uuid import UUID

from tamperline.chain import seal
from tamperline.chain.entry import Entry, canonical_bytes
from tests.support.system import PLATFORM_CHAIN, checksum, expect, violation


def prefix(chain_id):
    return "/v1/platform/audit" if chain_id == PLATFORM_CHAIN else f"/v1/domains/{chain_id}/audit"


class Chain:
    """1 create, 2 grant, 3 enrol, 4 key, 5 a report of two, 6 acknowledge, 7 a host key, 8 resolve, 9 a refusal."""

    def __init__(self, system):
        self.system = system
        assert system.queue_url
        self.node = system.node()
        self.id, self.path = self.node.domain_id, prefix(self.node.domain_id)
        expect(self.node.report(violation(expected_checksum=checksum("good")), violation(artifact_id="other")), 202)
        batch = system.rows(
            "SELECT id::text FROM node_integrity_violation WHERE node_id = %s ORDER BY id", self.node.id
        )
        self.decided, self.untouched = (row["id"] for row in batch)
        expect(system.admin.decide("acknowledge", self.decided), 200)
        self.host_key = self.node.violation_id(kind="ssh_host_key")
        expect(system.admin.decide("resolve", self.decided), 200)
        expect(self.node.report(violation(kind="nonsense")), 400)

    @classmethod
    def existing(cls, system, chain_id):
        chain = cls.__new__(cls)
        chain.system, chain.id, chain.path = system, chain_id, prefix(chain_id)
        chain.decided = chain.untouched = chain.host_key = None
        assert system.queue_url
        return chain

    def verify(self, **body):
        return expect(self.system.admin.post(f"{self.path}/verify", body), 200)

    def finding(self, **body):
        verdict = self.verify(**body)
        assert not verdict["ok"], verdict
        return verdict["cause"], verdict["divergent_seq"]

    def sign(self):
        return expect(self.system.admin.post(f"{self.path}/checkpoints"), 201)

    def checkpoints(self):
        return self.system.admin.all(f"{self.path}/checkpoints")

    def sql(self, statements):
        """As the owner. `:here` selects this chain's rows."""
        names = {":here": f"chain_id = '{self.id}'", ":chain": f"'{self.id}'", ":decided": f"'{self.decided}'"}
        for name, value in (names | {":untouched": f"'{self.untouched}'", ":host_key": f"'{self.host_key}'"}).items():
            statements = statements.replace(name, value)
        assert self.system.db.execute(statements).rowcount != 0

    def cut(self, length):
        """Drop the tail and wind the head back, as a restore of the database would."""
        self.sql(
            f"""
            DELETE FROM audit_entry WHERE :here AND seq > {length};
            DELETE FROM audit_subject_pii WHERE :here AND seq > {length};
            DELETE FROM audit_archive WHERE :here AND last_seq > {length};
            UPDATE audit_chain SET length = {length},
                head_hash = (SELECT entry_hash FROM audit_entry WHERE :here AND seq = {length}) WHERE :here
            """
        )

    def rewrite(self, seq):
        """Change one entry, and make every column and hash agree. Even its seal, as if the pepper had been stolen."""
        previous, key = bytes(32), seal.key_of(self.system.pepper, UUID(self.id))
        for row in self.system.rows("SELECT * FROM audit_entry WHERE chain_id = %s ORDER BY seq", self.id):
            fields = json.loads(row["canonical_bytes"]) | ({"correlation_id": "forged"} if row["seq"] == seq else {})
            nonce = bytes.fromhex(fields["detail"].pop(seal.MEMBER))[: seal.NONCE_BYTES]
            canonical = seal.sealed(key, json.dumps(fields, separators=(",", ":")).encode(), nonce)
            entry_hash = hashlib.sha256(previous + hashlib.sha256(canonical).digest()).digest()
            self.system.db.execute(
                "UPDATE audit_entry SET correlation_id = %s, canonical_bytes = %s, prev_hash = %s, entry_hash = %s"
                " WHERE chain_id = %s AND seq = %s",
                (fields["correlation_id"], canonical, previous, entry_hash, self.id, row["seq"]),
            )
            previous = entry_hash
        self.system.db.execute("UPDATE audit_chain SET head_hash = %s WHERE chain_id = %s", (previous, UUID(self.id)))

    def bytes_of(self, seq):
        query = "SELECT canonical_bytes FROM audit_entry WHERE chain_id = %s AND seq = %s"
        return self.system.rows(query, self.id, seq)[0]["canonical_bytes"]

    def append_as_owner(self, canonical):
        """With correct links and columns, and the side data of an entry that it is a copy of. Returns its seq."""
        seq = self.system.rows("SELECT * FROM append_audit_entries(%s, NULL)", [canonical])[0]["prev_seq"] + 1
        self.system.db.execute(
            "INSERT INTO audit_subject_pii SELECT chain_id, %s, salt, identity_id, ip, user_agent"
            " FROM audit_subject_pii JOIN audit_entry USING (chain_id, seq) WHERE canonical_bytes = %s LIMIT 1",
            (seq, canonical),
        )
        return seq

    def forged(self, relation, object_, *, sealed_with=None, **fields):
        """The bytes of a well-formed entry that the service never wrote."""
        entry = Entry(UUID(self.id), relation, object_, **fields)
        canonical = canonical_bytes(entry, subject=bytes(32), correlation_id="forged", side_data=None)
        return seal.sealed(sealed_with, canonical, bytes(seal.NONCE_BYTES)) if sealed_with else canonical

    def found(self):
        """What `verify` finds with the evidence. The scheduled job must find the same."""
        self.system.events()
        assert self.id in self.system.run_scheduled_job()["divergent"]
        told = [each["detail"] for each in self.system.events() if each["detail-type"] == "audit_chain_divergence"]
        verdict = self.verify(evidence=True)
        assert not verdict["ok"]
        assert (self.id, verdict["detail"]) in [(each["chain_id"], each["detail"]) for each in told]
        return verdict["cause"], verdict["divergent_seq"], verdict["detail"]

    def assert_sound(self):
        for path in (self.path, prefix(PLATFORM_CHAIN)):
            verdict = expect(self.system.admin.post(f"{path}/verify", {"evidence": True}), 200)
            assert (verdict["ok"], verdict["complete"]) == (True, True), verdict
        run = self.system.run_scheduled_job()
        assert (run["divergent"], run["failed"]) == ([], 0)

    def objects(self, folder):
        return self.system.objects(f"{folder}/{self.id}/")


def erase(caller, path, identity_id, **options):
    return expect(caller.post(f"{path}/erase-identity", {"identity_id": identity_id}, **options), 202)[
        "subject_pseudonym"
    ]


def tables_holding(system, text):
    tables = system.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'plexsphere'")
    pattern = "strpos(t::text, %s) > 0 OR strpos(t::text, %s) > 0"
    return {t["tablename"] for t in tables if system.count(f"{t['tablename']} t", pattern, text, text.encode().hex())}
