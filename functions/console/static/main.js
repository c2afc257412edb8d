// Starting the console: sign in, then show the place that the URL names.

import {
  approvalDomains,
  auditableChains,
  destinationScopes,
  loadAccess,
  mayConfigure,
  maySeeAnyNodes,
  viewableDomains,
} from "./api/access.js";
import { approvalView } from "./approvals/approval-view.js";
import { approvalsView } from "./approvals/approvals-view.js";
import { resumeApproval } from "./approvals/approve.js";
import { resumeWithdrawal } from "./approvals/withdraw.js";
import { destinationsView } from "./destinations/destinations-view.js";
import { tellOfInterruptedChange } from "./destinations/dialogs.js";
import { auditView } from "./audit/audit-view.js";
import { finishSignIn, hasSignedOut, signInAutomatically, token } from "./api/auth.js";
import { saveWork, loadSavedWork } from "./ui/saved-work.js";
import { resumeDecision } from "./triage/decision.js";
import { button, fill, h, heading } from "./ui/dom.js";
import { refreshAges } from "./ui/format.js";
import { incidentsView } from "./triage/incidents-view.js";
import { nodeView } from "./nodes/node-view.js";
import { nodesView } from "./nodes/nodes-view.js";
import { findView } from "./packages/find-view.js";
import { rolloutView, upgradesView } from "./packages/rollout-view.js";
import { resumeEdit } from "./policy/editor.js";
import { resumeExclusion } from "./policy/exclude.js";
import { policyView } from "./policy/policy-view.js";
import { resumeSourceChange } from "./sources/dialogs.js";
import { sourcesView } from "./sources/sources-view.js";
import { showAccount } from "./ui/account.js";
import { tellOfInterruptedExport } from "./triage/export.js";
import { domainInUse, useDomain } from "./ui/domain-in-use.js";
import { noteAccess } from "./ui/lost-access.js";
import { isId, link, note, place, start } from "./ui/router.js";
import { failed, signInButton } from "./ui/states.js";
import { violationView } from "./triage/violation-view.js";
import { violationsView } from "./triage/violations-view.js";

const ofOneDomain = (choices) => ({ offered: () => choices().length > 0, oneOf: ["domain_id", choices] });
const VIEWS = {
  incidents: { title: "Incidents", section: "incidents", render: incidentsView },
  violations: { title: "Violations", section: "violations", render: violationsView },
  violation: { title: "Violation", section: "violations", render: violationView },
  nodes: { title: "Nodes", section: "nodes", render: nodesView, offered: maySeeAnyNodes },
  node: { title: "Node", section: "nodes", render: nodeView },
  find: { title: "Find nodes", section: "nodes", render: findView, ...ofOneDomain(viewableDomains) },
  rollout: { title: "Rollout", section: "rollout", render: rolloutView, ...ofOneDomain(viewableDomains) },
  upgrades: { title: "Upgrades", section: "rollout", render: upgradesView, ...ofOneDomain(viewableDomains) },
  policy: { title: "Policy", section: "policy", render: policyView, ...ofOneDomain(approvalDomains) },
  approvals: { title: "Approvals", section: "approvals", render: approvalsView, ...ofOneDomain(approvalDomains) },
  approval: { title: "Approval", section: "approvals", render: approvalView },
  sources: { title: "Sources", section: "sources", render: sourcesView, ...ofOneDomain(approvalDomains) },
  destinations: {
    title: "Destinations",
    section: "destinations",
    render: destinationsView,
    offered: () => destinationScopes().length > 0,
    oneOf: ["scope", destinationScopes],
  },
  audit: {
    title: "Audit",
    section: "audit",
    render: auditView,
    offered: () => auditableChains().length > 0,
    oneOf: ["chain", auditableChains],
  },
  unknown: { title: "Not found", render: () => h("div", { class: "view" }, heading("There is no such page")) },
};

async function startConsole() {
  await finishSignIn().finally(loadSavedWork);
  if (!token()) {
    if (hasSignedOut()) return showEntryPage("You are signed out", signInButton("Sign in"));
    // Whoever pressed Back at the issuer would be sent straight there again.
    const [{ type }] = performance.getEntriesByType("navigation");
    if (type === "back_forward") return showEntryPage("You are not signed in", signInButton("Sign in"));
    await signInAutomatically();
  }
  await loadAccess();
  showAccount();
  document.querySelector("nav").hidden = false;
  land();
  start(VIEWS, beforeDrawing);
  resumeDecision();
  resumeApproval();
  resumeWithdrawal();
  resumeSourceChange();
  resumeEdit();
  resumeExclusion();
  tellOfInterruptedExport();
  tellOfInterruptedChange();
}

/** A view that shows one Domain at a time has `oneOf`: the parameter that names it, and the choices. */
function beforeDrawing({ oneOf: [parameter, choices] = ["domain_id"] }) {
  noteAccess();
  const named = place().parameters[parameter];
  if (isId(named)) useDomain(named);
  const wanted = isId(named) ? named.toLowerCase() : !named && choices && domainInUse(choices());
  if (wanted && wanted !== named) note({ [parameter]: wanted });
}

/** Whoever named no page, and may see no incidents, begins on a page that they may use. */
function land() {
  if (location.hash.length > "#/".length || viewableDomains().length || mayConfigure("platform")) return;
  const view = ["nodes", "audit"].find((name) => VIEWS[name].offered());
  if (view) history.replaceState(null, "", link(view));
}

function showEntryPage(title, ...content) {
  fill(document.querySelector("main"), h("div", { class: "panel gate" }, heading(title), content));
  document.querySelector("h1").focus();
}

function reload() {
  saveWork();
  location.reload();
}

document.getElementById("skip").addEventListener("click", () => document.querySelector("h1")?.focus());
// A page from the back-forward cache may be halfway out to the issuer, or signed out since.
addEventListener("pageshow", (event) => event.persisted && location.reload());
setInterval(refreshAges, 30_000);

startConsole().catch((problem) => {
  const canGoOn = problem.code === "sign_in_failed" && token();
  showEntryPage(
    "The console cannot start",
    failed(problem, reload),
    canGoOn && button("Go on as before", reload, { class: "quiet" }),
  );
});
