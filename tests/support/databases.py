"""Installed databases for tests. A clone and its cold connections cost more than most tests, so one is used again.

Between two tests its rows are put back. If a test has changed anything but rows, the next one gets a new clone.
"""

import time
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import astuple
from functools import cached_property
from unittest import mock

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict

from tamperline.db.connection import Database, _is_ready, connect, one
from tamperline.db.roles import Login
from tamperline_local import postgres

_FIRST_OWN_OID = 16384
_ASSUMED_TABLE_BYTES = 10 * 8192  # the least that the planner takes a table for, until it is vacuumed
# A row of a catalog gets a new `xmin` whenever it is changed.
_CATALOGS = dict.fromkeys(
    ("attrdef", "constraint", "default_acl", "event_trigger", "policy", "proc", "rewrite", "trigger", "type"), "oid"
) | {"attribute": "attrelid", "index": "indexrelid", "statistic": "starelid"}
_VERSIONS = ", ".join(
    f"(SELECT (count(*), sum(xmin::text::bigint))::text FROM pg_{name} WHERE {key} >= {_FIRST_OWN_OID})"
    for name, key in _CATALOGS.items()
)
_TABLE = "oid, relname, relnamespace, relowner, relacl, relpersistence, relrowsecurity, reloptions"  # not its file
_ALL_BUT_ROWS = f"""
    SELECT {_VERSIONS},
        (SELECT sum(hashtext(({_TABLE})::text)) FROM pg_class WHERE oid >= {_FIRST_OWN_OID}),
        (SELECT array_agg(n::text ORDER BY oid) FROM pg_namespace n WHERE nspname !~ '^pg_'),
        (SELECT array_agg(s::text ORDER BY s::text) FROM pg_db_role_setting s WHERE setdatabase IN (0, d.oid)),
        d.xmin::text
    FROM pg_database d WHERE datname = current_database()
"""
_RESET_SESSION = "RESET SESSION AUTHORIZATION; RESET ALL; DISCARD TEMP; SELECT pg_advisory_unlock_all()"

_clones = {}  # by name


class Clone:
    """A copy of the rig's installed database, with its owner's connection and those that the functions left open."""

    def __init__(self, rig):
        self._is_pooled = bool(rig.via)
        self._parts = ExitStack()
        self.url = self._parts.enter_context(postgres.scratch_database(rig.server_url, template=rig.template_database))
        self.name = conninfo_to_dict(self.url)["dbname"]
        self.owner = self._parts.enter_context(closing(connect(self.url)))
        self.owner.execute("SET search_path = plexsphere")
        self.spare = defaultdict(list)  # open connections that no function has, by role and password
        self._parts.callback(self.close_spare)
        _clones[self.name] = self
        self._parts.callback(_clones.pop, self.name)

    def drop(self):
        self._parts.close()

    def close_spare(self):
        for connection in self._spare_connections():
            connection.close()
        self.spare.clear()

    def take_back(self, database):
        """Keep the connection of a function that goes."""
        connection, database._connection = database._connection, None
        if connection and _reset_session(connection):
            self.spare[connection.info.user, connection.info.password].append(connection)

    def rows(self):
        """Each table that has rows, with their text."""
        each = "SELECT '{0}', array_agg(t)::text FROM {0} t HAVING count(*) > 0"
        return dict(self.owner.execute(" UNION ALL ".join(map(each.format, self._used_tables()))).fetchall())

    def put_back(self, rows):
        """Truncating makes every session plan its statements again, so it waits until dead rows would sway a plan."""
        fill = "INSERT INTO {0} ({1}) SELECT {1} FROM unnest({2}::{0}[])"
        statements = [
            "SET LOCAL session_replication_role = replica",  # so that no trigger fires, and any order will do
            *(
                f"TRUNCATE {table} CASCADE" if size >= _ASSUMED_TABLE_BYTES else f"DELETE FROM {table}"
                for table, size in self._used_tables().items()
            ),
            *(fill.format(table, self._written_columns[table], sql.quote(text)) for table, text in rows.items()),
        ]
        self.owner.execute("; ".join(statements))

    def all_but_rows(self):
        return one(self.owner.execute(_ALL_BUT_ROWS))

    def last_transaction(self):
        """It changes with each write to the server."""
        return one(self.owner.execute("SELECT pg_snapshot_xmax(pg_current_snapshot())::text"))

    def end_sessions(self):
        """Reset the owner's session, and end all that are not spare. False if the owner's is of no more use."""
        if not _reset_session(self.owner):
            return False
        self.owner.execute("SET search_path = plexsphere")
        query = """
            SELECT pg_terminate_backend(pid) FROM pg_stat_activity
            WHERE datname = current_database() AND backend_type = 'client backend' AND pid <> ALL(%s)
              AND NOT (%s AND state = 'idle' AND usename <> current_user)  -- PgBouncer's own
        """
        kept = [each.info.backend_pid for each in (self.owner, *self._spare_connections())]
        while self.owner.execute(query, (kept, self._is_pooled)).rowcount:
            time.sleep(0.002)
        return True

    def _spare_connections(self):
        return [connection for connections in self.spare.values() for connection in connections]

    @cached_property
    def _written_columns(self):
        query = """
            SELECT 'plexsphere.' || quote_ident(relname), string_agg(quote_ident(attname), ', ')
            FROM pg_class JOIN pg_attribute ON attrelid = oid
            WHERE relnamespace = 'plexsphere'::regnamespace AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
            GROUP BY relname
        """
        return dict(self.owner.execute(query).fetchall())

    def _used_tables(self):
        query = """
            SELECT 'plexsphere.' || quote_ident(relname), pg_relation_size(oid) FROM pg_class
            WHERE oid >= %s AND relnamespace = 'plexsphere'::regnamespace AND relkind = 'r'
              AND pg_relation_size(oid) > 0
        """
        return dict(self.owner.execute(query, (_FIRST_OWN_OID,)).fetchall())


def _reset_session(connection):
    """False, and closed, if it has died or is in the middle of something."""
    try:
        if connection.info.transaction_status == psycopg.pq.TransactionStatus.IDLE:
            connection.execute(_RESET_SESSION)
            return True
    except psycopg.OperationalError:
        pass
    connection.close()
    return False


class Lender:
    """Lends one clone to test after test."""

    def __init__(self, rig):
        self._rig, self._clone = rig, None

    def lend(self):
        clone, self._clone = self._clone, None
        if not clone:
            clone = Clone(self._rig)
            self._installed, clone.as_cloned = clone.rows(), clone.all_but_rows()
        clone.put_back(self._installed)
        return clone

    def take_back(self, clone):
        if not self._clone and clone.end_sessions() and clone.all_but_rows() == clone.as_cloned:
            self._clone = clone
        else:
            clone.drop()

    def close(self):
        if self._clone:
            self._clone.drop()


@contextmanager
def lending(rig):
    """Meanwhile a function that logs in gets a spare connection of its own role, if there is one."""
    log_in = Database._log_in

    def take_spare(database, secret):
        clone = _clones.get(conninfo_to_dict(database._settings.database_dsn).get("dbname"))
        spare = clone.spare[astuple(Login.parse(secret))] if clone else []
        with suppress(IndexError):
            while not _is_ready(connection := spare.pop()):
                connection.close()
            return connection
        return log_in(database, secret)

    with mock.patch.object(Database, "_log_in", take_spare), closing(Lender(rig)) as lender:
        yield lender
