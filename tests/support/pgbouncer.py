"""PgBouncer in transaction mode: the nearest stand-in for RDS Proxy."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from tamperline_local.postgres import free_port


@contextmanager
def running(server_url):
    """Yields its port."""
    server, port = conninfo_to_dict(server_url), free_port()
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "pgbouncer is not installed"
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "users").write_text(f'"{server["user"]}" "{server["password"]}"\n')
        Path(scratch, "pgbouncer.ini").write_text(
            f"[databases]\n* = host={server['host']} port={server['port']} auth_user={server['user']}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"pool_mode = transaction\nauth_type = scram-sha-256\nauth_file = {scratch}/users\n"
            # Whatever a session sets is wiped after each transaction, so that leaning on it cannot work by luck.
            "server_reset_query_always = 1\nmax_client_conn = 500\nclient_login_timeout = 3\n"
            "server_login_retry = 1\n"
        )
        as_user = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses to run as root
        if as_user:
            shutil.chown(scratch, "nobody")
        with subprocess.Popen([program, "-q", f"{scratch}/pgbouncer.ini"], **as_user) as process:
            try:
                while not answers(make_conninfo(server_url, host="127.0.0.1", port=port)):
                    assert process.poll() is None, "pgbouncer did not start"
                    time.sleep(0.05)
                yield port
            finally:
                process.kill()


def answers(conninfo):
    try:
        with psycopg.connect(conninfo, autocommit=True) as db:
            db.execute("SELECT")  # only a statement makes it reach the server
    except psycopg.OperationalError:
        return False
    return True
