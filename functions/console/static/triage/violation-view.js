// One violation: its evidence, its story, its node, its history and its proof.

import { updateAccessFor } from "../api/access.js";
import { request, VIOLATIONS } from "../api/api.js";
import { changedFiles } from "../packages/files.js";
import { noSourceNotes, packageSentence } from "../packages/finding.js";
import { excludeButton } from "../policy/exclude.js";
import { inPlaceOf } from "../start/first-steps.js";
import { facts, fill, h, heading, panel } from "../ui/dom.js";
import { useDomain } from "../ui/domain-in-use.js";
import { ago, digestOf, handle, statusBadge, words } from "../ui/format.js";
import { changeWords, isAboutFile, isAllPackages, isPackage, isScan, kindOf, privilegeBadges } from "./change.js";
import { historyPanel } from "./history.js";
import { changedLines } from "./lines.js";
import { hostState, marks, urgentReasons } from "./marks.js";
import { nodeLink, nodeOf } from "../ui/names.js";
import { violationsClosed } from "../ui/no-access.js";
import { proofPanel } from "./proof.js";
import { eachReportLink, itsReports, repeatsNote } from "./repeats.js";
import { isId, link } from "../ui/router.js";
import { actionButtons } from "./selection.js";
import { beforeAndAfter } from "./sides.js";
import { empty, load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { storyPanel, whoFacts } from "./who.js";

const NOT_WATCHED = "A change to what it does not watch goes unreported. The node's page has its policy and additions.";
const SCAN_ADVICE = {
  scan_broken: "An intruder would do this to hide a change. Ask who did it, and read the node's other findings.",
  scan_not_compared: "Until it does, a change may be unreported. Read its agent's log.",
  scan_narrowed: NOT_WATCHED,
  scan_behind_policy: NOT_WATCHED,
  scan_no_files: NOT_WATCHED,
  scan_shared_key: "Issue a new key to the right host. A clone needs a node of its own.",
};

export function violationView({ id }, signal) {
  const closed = violationsClosed("violations");
  if (closed) return h("div", { class: "view" }, heading("Violation"), inPlaceOf(closed, signal));

  const actions = h("div", { class: "line" });
  const content = load(h("div", { class: "view" }), "the violation", signal, async () => {
    if (!isId(id)) return empty("This address names no violation");
    const { body: violation, headers } = await request(`${VIOLATIONS}/${id}`, { signal });
    useDomain(violation.domain_id);
    await updateAccessFor([violation]);
    const decision = {
      unit: "violation",
      withRepeats: violation.count > 1,
      counts: [{ status: violation.status, count: 1, repeats: (violation.count ?? 1) - 1 }],
      urgent: violation.urgent ? 1 : 0,
      domainIds: [violation.domain_id],
      violation: { id, etag: headers.get("etag"), reports: itsReports(violation) },
    };
    fill(actions, actionButtons([violation.status], decision), excludeButton(violation));
    const columns = h("div", { class: "columns" }, origin(violation), historyPanel(violation, signal));
    return [
      violation.status !== "resolved" && noSourceNotes([violation]),
      evidence(violation),
      storyPanel(violation),
      columns,
      isPackage(violation) && changedFiles(violation.domain_id, { violation_id: id }, signal),
      proofPanel(violation, signal),
    ];
  });
  return h("div", { class: "view" }, heading("Violation", actions), content);
}

function evidence(violation) {
  const { domain_id, observed_attributes: about } = violation;
  const observed = isAboutFile(violation) && digestOf(violation, "observed");
  const had = isPackage(violation)
    ? !isAllPackages(violation) && about.package
    : violation.kind === "binary" && observed;
  const check = isScan(violation) ? "the record of scans" : "the check of packages";
  const finder = about?.verdict ? check : words(violation.detected_by);
  const sameArtifact = isPackage(violation) ? "of this version" : isScan(violation) ? "of this kind" : "at this path";
  const itsGroup = link("violations", { domain_id, group: violation.group_id, status: "any" });
  const search = (q, label, as) => h("a", { href: link("violations", { status: "any", q, as }) }, label);
  return h(
    "section",
    { class: "panel padded", "aria-label": "Evidence" },
    h("header", {}, h("h2", { class: "subject" }, untrusted(violation.artifact_id)), statusBadge(violation.status)),
    h(
      "p",
      { class: "muted" },
      `${kindOf(violation)} · found by ${finder} · `,
      ago(violation.detected_at),
      violation.count > 1 && [" · ", repeatsNote(violation)],
    ),
    isPackage(violation)
      ? [packageSentence(violation), h("p", { class: "line" }, marks(violation))]
      : h("p", { class: "line big" }, changeWords(violation), privilegeBadges(violation), marks(violation)),
    urgentReasons(violation),
    h("p", {}, isScan(violation) ? SCAN_ADVICE[about.verdict] : hostState(violation)),
    changedLines(violation),
    whoFacts(violation),
    isAboutFile(violation) && beforeAndAfter(violation),
    h(
      "p",
      { class: "line small" },
      "Find others:",
      eachReportLink(violation, "the same on this node"),
      violation.lines && h("a", { href: itsGroup }, "in its group"),
      observed && search(observed, "with this digest"),
      search(violation.artifact_id, sameArtifact, "path"),
      had && h("a", { href: link("find", { domain_id, q: had }) }, "nodes that have it now"),
    ),
  );
}

function origin(violation) {
  const { domain_id, node_id, project_id } = violation;
  const others = (filter, label) =>
    h("a", { href: link("violations", { status: "any", domain_id, ...filter }) }, label);
  const code = (id) => h("code", {}, id);
  return panel(
    "Origin",
    facts(
      ["Node", nodeLink(nodeOf(violation))],
      ["Node id", others({ node_id }, code(node_id))],
      ["Domain", others({}, violation.domain_slug)],
      ["Project", others({ project_id }, code(project_id))],
      ["Resource", code(violation.resource_id)],
      ["Report", code(violation.batch_id)],
      ["Violation", code(violation.id)],
      ["Handle", handle(violation.id)],
    ),
  );
}
