"""One PostgreSQL connection per Lambda environment, replaced when it has died."""

import json
import select
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from uuid import UUID

import psycopg
from psycopg.pq import TransactionStatus

from tamperline import aws
from tamperline.errors import Outage
from tamperline.settings import Settings

# A NAT or a proxy may forget a frozen Lambda's connection without telling either end.
_TRUSTED_IDLE_SECONDS = 120


class DatabaseSettings(Settings):
    database_dsn: str  # where: a libpq connection string without credentials
    database_secret: str  # who: a Secrets Manager secret with `username` and `password`


class Receipt(NamedTuple):
    """A writer's word that entry `seq` of a chain is on disk, and has this hash."""

    chain_id: UUID
    seq: int
    entry_hash: bytes
    about: str  # its relation and its object, so that a divergence can say what is gone


@dataclass
class Commits:
    """What has been written since it was last announced; see `outbox.commits`."""

    receipts: list[Receipt] = field(default_factory=list)
    has_events: bool = False
    wants_packages: bool = False  # there is work for the sources function


class Connection(psycopg.Connection[tuple[Any, ...]]):
    commits: Commits

    @contextmanager
    def transaction(
        self, savepoint_name: str | None = None, force_rollback: bool = False
    ) -> Iterator[psycopg.Transaction]:
        """Takes back the receipts given inside, unless it is known to have committed."""
        before, will_commit, has_committed = len(self.commits.receipts), False, False
        try:
            with super().transaction(savepoint_name, force_rollback) as transaction:
                yield transaction
                will_commit = not force_rollback and self.pgconn.transaction_status == TransactionStatus.INTRANS
            has_committed = will_commit
        finally:
            if not has_committed:
                del self.commits.receipts[before:]


def connect(conninfo: str, **credentials: Any) -> Connection:
    """Open in autocommit: a use case opens its own transaction, and a lone statement costs one round trip."""
    connection = Connection.connect(
        conninfo,
        autocommit=True,
        prepare_threshold=None,  # prepared statements would pin an RDS Proxy connection
        client_encoding="utf8",
        connect_timeout=5,
        tcp_user_timeout=10_000,
        keepalives_idle=10,
        keepalives_interval=2,
        **credentials,
    )
    connection.commits = Commits()
    return connection


class Database:
    def __init__(self, settings: DatabaseSettings) -> None:
        self._settings = settings
        self._connection: Connection | None = None
        self._last_used = 0.0
        self.commits = Commits()

    def connection(self) -> Connection:
        """A connection that is ready for a statement. Checking the kept one costs no round trip."""
        idle = time.time() - self._last_used  # the wall clock, which runs on while a Lambda is frozen
        if self._connection is None or idle > _TRUSTED_IDLE_SECONDS or not _is_ready(self._connection):
            self.close()
            self._connection = self._open()
            self._connection.commits = self.commits
        self._last_used = time.time()
        return self._connection

    @contextmanager
    def session(self) -> Iterator[Connection]:
        with self.closing_if_read_only():
            yield self.connection()

    @contextmanager
    def closing_if_read_only(self) -> Iterator[None]:
        """After a failover a live connection may lead to a reader. The next one finds the new writer."""
        try:
            yield
        except psycopg.errors.ReadOnlySqlTransaction:
            self.close()
            raise

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _open(self) -> Connection:
        kept = aws.secret(self._settings.database_secret)
        try:
            return self._log_in(kept)
        except psycopg.OperationalError:
            rotated = aws.secret(self._settings.database_secret, fresh=True)
            if rotated == kept:
                raise
            return self._log_in(rotated)

    def _log_in(self, secret: str) -> Connection:
        login = json.loads(secret)
        return connect(self._settings.database_dsn, user=login["username"], password=login["password"])


def _is_ready(connection: Connection) -> bool:
    if connection.closed or connection.pgconn.transaction_status != TransactionStatus.IDLE:
        return False
    # We never LISTEN, so all that a server can have sent to an idle connection is its goodbye.
    poller = select.poll()
    poller.register(connection.fileno(), select.POLLIN)
    return not poller.poll(0)


def one(cursor: psycopg.Cursor[tuple[Any, ...]]) -> tuple[Any, ...]:
    """The row of a statement that always yields exactly one."""
    (row,) = cursor.fetchall()
    return row


def wait_for_disk(db: Connection, *, read_since: float) -> None:
    """Return once all that has been read is on disk; a report can be read a moment earlier. Not in a transaction.

    `read_since` is by `time.monotonic`. A crash since then may have taken back what was read, and the wait would not
    show it: a proxy holds a statement until the server is back. A recovery resets the statistics, even with no restart.
    """
    query = """
        SELECT date_part('epoch', clock_timestamp() - greatest(pg_postmaster_start_time(), stats_reset)),
               plexsphere.wait_for_disk()
        FROM pg_stat_bgwriter
    """
    seconds_up, _ = one(db.execute(query))
    if seconds_up < time.monotonic() - read_since:
        raise Outage("the database was restarted during the request")


@contextmanager
def snapshot(db: Connection) -> Iterator[None]:
    """A transaction whose statements all see the same moment."""
    db.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ  # goes into BEGIN; a SET would pin RDS Proxy
    try:
        with db.transaction():
            yield
    finally:
        if not db.closed:
            db.isolation_level = None
