// What stands in for a view or a control that the caller's roles do not allow. Each names a role that would do.

import {
  domainName,
  managedDomains,
  maySeeAnyNodes,
  maySeeApprovals,
  maySeeNodes,
  mayView,
  me,
  reloadAccess,
  viewableDomains,
} from "../api/access.js";
import { button, h } from "./dom.js";
import { link, redraw } from "./router.js";
import { howToBeGranted } from "./states.js";
import { untrusted } from "./text.js";

/** Stands in for a whole view, so that a missing role cannot look like having no violations. */
export const noAccess = (...advice) => closed("You do not have access", advice, howToBeGranted());

const closed = (title, advice, how) =>
  h(
    "section",
    { class: "panel", "aria-label": "Access" },
    h(
      "div",
      { class: "state", role: "alert" },
      h("strong", {}, title),
      advice.map((each) => h("p", {}, each)),
      how,
      button("Check again", () => reloadAccess().then(redraw), { id: "check-again" }),
    ),
  );

/** Why no violation can be shown, in this Domain or, without one, in any. Nothing if some can. */
export function violationsClosed(view, domainId) {
  if (domainId ? mayView(domainId) : viewableDomains().length) return null;
  const [, managed] = managedDomains().find(([id]) => !domainId || id === domainId.toLowerCase()) ?? [];
  if (managed) {
    const grant = `tamperline grants add user:${me().identity_id} responder --domain ${managed}`;
    return closed("Managing a Domain does not show its violations", [
      "That needs the role responder, to see and decide, or viewer, only to see. You can grant yourself either:",
      h("code", { class: "copyable" }, grant),
      h("a", { href: link("nodes") }, "Show the nodes"),
    ]);
  }
  if (!viewableDomains().length) {
    return noAccess(
      "You cannot see any Domain's violations yet.",
      "Ask for the role responder on a Domain, to see and decide, or for viewer, only to see.",
    );
  }
  return noAccess(
    [
      "To see the violations of the Domain ",
      untrusted(domainName(domainId)),
      ", ask for the role responder or viewer.",
    ],
    h("a", { href: link(view) }, "Show the Domains that you can see"),
  );
}

/** The same for nodes. */
export function nodesClosed(domainId) {
  const roles = "ask for the role viewer, responder or admin";
  if (!maySeeAnyNodes()) return noAccess(`To see a Domain's nodes, ${roles} on it.`);
  if (!domainId || maySeeNodes(domainId)) return null;
  return noAccess(
    ["To see the nodes of the Domain ", untrusted(domainName(domainId)), `, ${roles}.`],
    h("a", { href: link("nodes") }, "Show the Domains that you can see"),
  );
}

/** The same for the approvals of one Domain. */
export function approvalsClosed(domainId) {
  if (domainId && domainId !== "platform" && maySeeApprovals(domainId)) return null;
  return noAccess("To see a Domain's approvals, ask for the role viewer, responder, auditor or admin on it.");
}

const MOST_NAMED = 3;

export function viewOnlyNote(domainIds) {
  const where = domainIds.length > MOST_NAMED ? `${domainIds.length} Domains` : domainIds.map(domainName).join(", ");
  return h("span", { class: "small" }, "View only in ", untrusted(where), ". Deciding needs the role responder.");
}
