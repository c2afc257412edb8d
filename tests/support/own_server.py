"""A PostgreSQL server that a test may stall and crash, and databases whose owner is no superuser."""

import secrets
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from tamperline.db.connection import connect, one
from tamperline_local import postgres

# The function keeps its privileges, so its callers cannot tell.
REMOVE_THE_WAIT = "CREATE OR REPLACE FUNCTION plexsphere.wait_for_disk() RETURNS void LANGUAGE sql AS ''"
_COMMIT_FOR_EVER = b"DO $$BEGIN LOOP PERFORM pg_logical_emit_message(true, '', ''); COMMIT; END LOOP; END$$"


def hand_to_plain_owner(database_url):
    """Give a database to a new role that has CREATEROLE and nothing else. Returns how to log in as that."""
    name, password = conninfo_to_dict(database_url)["dbname"], secrets.token_hex(16)
    with connect(database_url) as db:
        db.execute(f"CREATE ROLE {name}_plain LOGIN CREATEROLE PASSWORD '{password}'")
        db.execute(f"ALTER DATABASE {name} OWNER TO {name}_plain")
    return make_conninfo(database_url, user=f"{name}_plain", password=password)


class OwnServer:
    def __init__(self, server, log):
        self._server, self.url, self.log = server, server.url, log

    def crash(self, *, down_for=0):
        """Kill all its processes, which loses what is only in its buffers. Then start it again."""
        postmaster = psutil.Process(self._server.process.pid)
        postmaster.suspend()  # or it would start others, and tell them to stop in good order
        family = [*postmaster.children(recursive=True), postmaster]
        for signal in (psutil.Process.suspend, psutil.Process.kill):  # so that none outlives another
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    signal(process)
        while not all(map(is_dead, family)):
            time.sleep(0.01)
        self._server.stop()
        time.sleep(down_for)
        self._server.start()

    def crash_one_session(self):
        """The server then ends all others and recovers, without itself being started again."""
        recovered = self.log.read_text().count("ready to accept")
        with connect(self.url) as db:
            psutil.Process(db.info.backend_pid).kill()
        while self.log.read_text().count("ready to accept") == recovered:
            time.sleep(0.01)

    @contextmanager
    def wal_writer_stopped(self):
        """Meanwhile an asynchronous commit reaches the disk only with a later synchronous one."""
        with connect(self.url) as db:
            query = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'"
            while not (found := db.execute(query).fetchone()):
                time.sleep(0.01)
            writer = _stop_while(db, found[0], waiting_for="WalWriterMain")
        with _resuming(writer):
            yield

    @contextmanager
    def disk_hung(self):
        """Meanwhile nothing is written to the log, and every synchronous commit waits. Needs a durable server.

        A session sleeps through its `commit_delay` with the lock for writing the log in hand, and is stopped there.
        """
        with connect(self.url) as db, ExitStack() as parts:
            holder = connect(self.url)
            parts.callback(holder.close)
            holder.execute("SET commit_delay = 100000; SET commit_siblings = 0")
            holder.pgconn.send_query(_COMMIT_FOR_EVER)
            time.sleep(0.05)
            process = _stop_while(db, holder.info.backend_pid, waiting_for=None)
            parts.callback(_unless_gone, process.terminate)
            with _resuming(process):
                yield


def _stop_while(db, pid, *, waiting_for):
    """Stop a process of the server at a moment when it is in that wait, or in none."""
    process = psutil.Process(pid)
    while True:
        process.suspend()
        while process.status() != psutil.STATUS_STOPPED:
            time.sleep(0.001)
        if one(db.execute("SELECT wait_event FROM pg_stat_activity WHERE pid = %s", (pid,))) == (waiting_for,):
            return process
        process.resume()
        time.sleep(0.02)


@contextmanager
def _resuming(process):
    try:
        yield
    finally:
        _unless_gone(process.resume)


def _unless_gone(signal):
    with suppress(psutil.NoSuchProcess):
        signal()


def is_dead(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def running(*settings, durable):
    with ExitStack() as parts:
        folder = Path(parts.enter_context(tempfile.TemporaryDirectory(prefix="tamperline-server-")))
        log = folder / "postgres.log"
        server = parts.enter_context(postgres.running(folder / "data", secrets.token_hex(16), log, durable=durable))
        with connect(server.url) as db:
            for setting in settings:
                db.execute(f"ALTER SYSTEM SET {setting}")
            db.execute("SELECT pg_reload_conf()")
        yield OwnServer(server, log)
