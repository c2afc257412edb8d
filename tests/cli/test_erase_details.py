"""tamperline audit erase-details, and the files that were written before it."""

import json
from pathlib import Path

from tests.support.details import lines, who


def test_proofs_and_exports_hold_no_details_and_verify_before_and_after_an_erasure(system, cli, node):
    assert system.queue_url
    reported = node.violation_id(who=who("zelda"), lines=lines("AllowUsers yorick"))
    erase = ("audit", "erase-details", "--domain", node.domain_id)
    cli("violations", "proof", reported, "-o", "before")

    assert "either --account NAME or --violation ID" in cli(*erase, "--yes", exits=2).err
    assert "pass --yes" in cli(*erase, "--account", "zelda", exits=2).err
    assert "nothing was there to erase" in cli(*erase, "--account", "Zelda", "--yes").err
    assert json.loads(cli(*erase, "--account", "zelda", "--yes", "--json").out) == {"who_erased": 1, "lines_erased": 0}
    assert json.loads(cli(*erase, "--violation", reported, "--yes", "--json").out) == {
        "who_erased": 0,
        "lines_erased": 1,
    }

    cli("violations", "proof", reported, "-o", "after")
    cli("audit", "export", "export", "--domain", node.domain_id)
    Path("key.pem").write_text(cli("audit", "public-key").out)
    for name in ("export", "before", "after"):
        said = cli("audit", "verify-file", name, "--key", "key.pem").out
        assert not any(word in Path(name).read_text() for word in ("zelda", "yorick"))
    assert "tamperline.batch.v3" in Path("after").read_text()
    assert "It holds only salted digests" in said
