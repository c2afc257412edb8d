"""The generated db/schema.sql."""

import re
import subprocess

import pytest

from tamperline.db import schema
from tamperline.db.connection import connect
from tamperline_local import postgres
from tools import generate_schema


def test_the_schema_file_is_current_and_is_no_migration(rig):
    stored = generate_schema.TARGET.read_text("utf-8")

    assert stored == generate_schema.generate(rig.server_url), "run `make generate`"
    assert stored.startswith("-- Generated")
    assert stored not in schema.migrations().values()


def dumped(url):
    command = [postgres.binaries() / "pg_dump", "--schema-only", "--no-privileges", "--no-owner", "--no-comments", url]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    # Lines that begin with a backslash hold a random key. Nested ANDs lose their parentheses when they are read again.
    return [re.sub("[()]", "", line) for line in lines if not line.startswith("\\")]


@pytest.mark.long
def test_the_schema_file_leaves_out_nothing_that_pg_dump_shows(system):
    text = generate_schema.TARGET.read_text("utf-8")
    without_roles = re.sub(r"^(CREATE ROLE|ALTER ROLE|GRANT) [^;]*;", "", text, flags=re.MULTILINE)

    with postgres.scratch_database(system.rig.server_url) as url, connect(url) as db:
        db.execute(without_roles)

        assert dumped(url) == dumped(system.database_url)
