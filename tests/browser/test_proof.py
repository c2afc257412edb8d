import json

from playwright.sync_api import expect

from tests.browser.support import problem
from tests.support.process import tamperline
from tests.support.system import violation


def test_a_viewer_saves_a_proof_that_verifies_offline_and_a_refusal_saves_nothing(console, page, fleet, tmp_path):
    console.expected_statuses = {409}
    fleet.report("web-1", violation(artifact_id="/é/💥\u202e"))
    (row,) = fleet.rows()
    fleet.acknowledge(row)
    downloads = []
    page.on("download", lambda download: downloads.append(download))
    console.open(f"#/violation?id={row['id']}", person=fleet.person("viewer", on_platform=False))
    refusal = problem(409, "chain_divergent", "at entry 5, the entry is gone")
    page.route("**/proof", lambda route: route.fulfill(**refusal), times=1)

    console.button("Download proof").click()
    expect(console.region("Proof")).to_contain_text("Nothing was saved.")
    expect(console.region("Proof").get_by_role("alert")).to_contain_text("the entry is gone")
    assert downloads == []

    with page.expect_download() as download:
        console.button("Download proof").click()

    name, saved = download.value.suggested_filename, download.value.path()
    assert name == f"proof-{row['id'][-8:]}.json"
    expect(console.region("Proof")).to_contain_text(f"tamperline audit verify-file {name}")
    assert saved.read_text() == json.dumps(json.loads(saved.read_text()), indent=2) + "\n", "as the command writes it"
    (tmp_path / "key.pem").write_text(fleet.admin.get("/v1/signing-key").json()["public_key"])
    ran = tamperline("audit", "verify-file", saved, "--key", tmp_path / "key.pem", "--json")
    facts = json.loads(ran.stdout)
    assert (ran.returncode, facts["status"], facts["violation"]["artifact_id"]) == (0, "acknowledged", "/é/💥\u202e")
