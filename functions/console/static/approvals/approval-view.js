// One approval: its terms, its digests, and what it has cleared.

import { domainName, mayAudit, mayConfigure, mayView } from "../api/access.js";
import { get, Listing } from "../api/api.js";
import { inPlaceOf } from "../start/first-steps.js";
import { button, facts, fill, h, heading, table } from "../ui/dom.js";
import { refreshButton } from "../ui/filters.js";
import { count, fullDigest, handle, hex, number, timestamp } from "../ui/format.js";
import { person } from "../ui/names.js";
import { approvalsClosed } from "../ui/no-access.js";
import { isId, link } from "../ui/router.js";
import { empty, load, moreButton } from "../ui/states.js";
import { untrusted, untrustedLines } from "../ui/text.js";
import { approvalsPath, scopeBadges, stateBadge } from "./approval.js";
import { withdraw } from "./withdraw.js";

export function approvalView({ domain_id: domainId, id }, signal) {
  const instead = isId(domainId) && isId(id) ? approvalsClosed(domainId) : empty("This address names no approval");
  if (instead) return h("div", { class: "view" }, heading("Approval"), inPlaceOf(instead, signal));

  const path = `${approvalsPath(domainId)}/${id}`;
  const actions = h("div", { class: "line" });
  const content = load(h("div", { class: "view" }), "the approval", signal, async () => {
    const approval = await get(path, {}, signal);
    const mayWithdraw = approval.state === "active" && mayConfigure(domainId);
    fill(actions, refreshButton(), mayWithdraw && button("Withdraw…", () => withdraw({ domainId, id })));
    return [terms(approval), artifacts(path, approval.artifact_count, signal)];
  });
  return h("div", { class: "view" }, heading("Approval", actions), content);
}

function terms(approval) {
  const { id, domain_id, audit_seq: madeIn, created_by: creator, withdrawn_by: withdrawer } = approval;
  const entry = (seq) => {
    const name = `Entry ${number(seq)}`;
    return mayAudit(domain_id) ? h("a", { href: link("audit", { chain: domain_id, seq }) }, name) : name;
  };
  const ending = approval.withdrawal_seq && [" · ", entry(approval.withdrawal_seq), " withdrew it"];
  return h(
    "section",
    { class: "panel padded", "aria-label": "Terms" },
    h(
      "header",
      {},
      h("h2", { class: "subject" }, handle(id)),
      h("div", { class: "line" }, scopeBadges(approval), stateBadge(approval)),
    ),
    facts(
      ["Reason", untrustedLines(approval.reason)],
      ["Source of", approval.packages?.map((name) => h("div", {}, untrusted(name)))],
      ["Cleared", cleared(approval)],
      ["Domain", h("a", { href: link("approvals", { domain_id }) }, domainName(domain_id))],
      ["Approved", [timestamp(approval.created_at), creator && [" by ", person(creator)]]],
      ["Expires", approval.expires_at ? timestamp(approval.expires_at) : "Never"],
      [
        "Withdrawn",
        approval.withdrawn_at && [timestamp(approval.withdrawn_at), withdrawer && [" by ", person(withdrawer)]],
      ],
      ["Chain", madeIn && [entry(madeIn), ending]],
      ["List's digest", fullDigest(approval.artifacts_sha256)],
      ["Id", h("code", {}, id)],
    ),
  );
}

function cleared({ id, domain_id, cleared_count: rows }) {
  const text = count(rows, "violation");
  if (!rows || !mayView(domain_id)) return text;
  const filters = { domain_id, approval_id: id, status: "any", repeats: "each" }; // as `cleared_count` counts them
  const to = (view, label) => h("a", { href: link(view, filters) }, label);
  return [to("violations", text), " · ", to("incidents", "by group")];
}

const artifacts = (path, total, signal) =>
  load(h("section", { class: "panel", "aria-label": "Artifacts" }), "its artifacts", signal, async () => {
    const listing = new Listing(`${path}/artifacts`, {}, signal);
    const body = h("tbody", {});
    const more = async () => body.append(...(await listing.more()).slice(body.rows.length).map(row));
    await more();
    const describe = () => (listing.done ? "" : `${number(listing.items.length)} of `) + count(total, "digest");
    return [
      h("div", { class: "scroll approved" }, table("Artifacts", [["Artifact"], ["Digest"]], body)),
      moreButton(listing, describe, more),
    ];
  });

const row = ({ artifact_id: artifact, checksum, fingerprint }) =>
  h(
    "tr",
    {},
    h(
      "td",
      { class: "lead" },
      artifact ? h("span", { class: "clamped" }, untrusted(artifact)) : h("em", {}, "Any path"),
    ),
    h("td", { class: "muted" }, fullDigest(checksum ? hex(checksum) : fingerprint)),
  );
