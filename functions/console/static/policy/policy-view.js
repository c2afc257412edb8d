// What a Domain's hosts must watch, and how that has changed.

import { approvalDomains, mayAudit, mayConfigure, maySeeApprovals } from "../api/access.js";
import { get, Listing } from "../api/api.js";
import { inPlaceOf } from "../start/first-steps.js";
import { badge, button, h, heading } from "../ui/dom.js";
import { choice, filterGroup, refreshButton } from "../ui/filters.js";
import { count } from "../ui/format.js";
import { noAccess } from "../ui/no-access.js";
import { isId, link, note, redraw, setParameters } from "../ui/router.js";
import { empty, load, moreButton } from "../ui/states.js";
import { beginEdit, draftOf, editor } from "./editor.js";
import { isSensitive, narrowingList } from "./effect.js";
import { policyPath, setBy, versionName } from "./policy.js";
import { difference, numberedText } from "./text.js";

export function policyView({ domain_id: named, version }, signal) {
  const domainId = named || approvalDomains()[0]?.[0];
  if (!isId(domainId) || !maySeeApprovals(domainId)) {
    const closed = noAccess("To see a Domain's policy, ask for the role viewer, responder, auditor or admin on it.");
    return h("div", { class: "view" }, heading("Policy"), inPlaceOf(closed, signal));
  }
  const domains = choice("Domain", "domain_id", approvalDomains(), domainId, (id) =>
    setParameters({ domain_id: id, version: "" }),
  );
  const about = h(
    "p",
    { class: "muted" },
    "The policy says what the Domain's hosts watch. A host may watch more, but never less.",
    !mayConfigure(domainId) && " Changing it needs the role admin.",
  );
  const text = load(h("div", { class: "view" }), "the policy", signal, async () => {
    const inForce = await get(policyPath(domainId), {}, signal);
    if (version) return shown(domainId, await get(policyPath(domainId), { version }, signal), inForce);
    const isEditing = mayConfigure(domainId) && draftOf(domainId);
    return isEditing ? editor(domainId, inForce, signal) : shown(domainId, inForce, inForce);
  });
  return h(
    "div",
    { class: "view" },
    heading("Policy", filterGroup(domains, refreshButton())),
    about,
    text,
    h("h2", { class: "subject" }, "History"),
    versions(domainId, signal),
  );
}

function shown(domainId, policy, inForce) {
  const isInForce = policy.version === inForce.version;
  const draft = draftOf(domainId);
  const edit = () => {
    note({ version: "" });
    if (draft) redraw();
    else beginEdit(domainId, policy.text, inForce);
  };
  const verb = draft ? "Back to your draft" : isInForce ? "Edit" : "Edit from this version";
  const latest = h("a", { href: link("policy", { domain_id: domainId }) }, `Version ${inForce.version}`);
  return h(
    "section",
    { class: "panel padded", "aria-label": "Policy" },
    h(
      "header",
      {},
      h("h2", { class: "line" }, versionName(policy.version), policy.version > 0 && isInForce && badge("In force", "ok")),
      mayConfigure(domainId) && button(verb, edit, { class: "primary" }),
    ),
    policy.version > 0 && h("p", { class: "small" }, "Set ", setBy(policy)),
    !inForce.version && h("p", {}, "The Domain has set none. A host with no configuration of its own uses this one."),
    !isInForce && h("p", { class: "callout warning" }, "This is not in force. ", latest, " is."),
    numberedText(policy.text),
  );
}

const versions = (domainId, signal) =>
  load(h("section", { class: "panel", "aria-label": "History" }), "the history", signal, async () => {
    const listing = new Listing(`${policyPath(domainId)}/versions`, { limit: 10 }, signal);
    const list = h("ul", { class: "upgrades" });
    const item = (policy) => historyItem(domainId, policy, signal);
    const more = async () => list.append(...(await listing.more()).slice(list.children.length).map(item));
    await more();
    if (!listing.items.length) return empty("No policy has been set");
    const describe = () => count(listing.items.length, "version") + (listing.done ? "" : " so far, newest first");
    return [list, moreButton(listing, describe, more)];
  });

function historyItem(domainId, policy, signal) {
  const { version, audit_seq: seq } = policy;
  const changes = async () => {
    const before = await get(policyPath(domainId), { version: String(version - 1) }, signal);
    return [
      policy.narrowing_count > 0 && narrowingList(policy),
      difference(before.text, policy.text),
      h(
        "p",
        { class: "line small" },
        h("a", { href: link("policy", { domain_id: domainId, version }) }, "Its whole text"),
        seq && mayAudit(domainId) && h("a", { href: link("audit", { chain: domainId, seq }) }, "Its audit entry"),
      ),
    ];
  };
  const ontoggle = () =>
    details.children.length === 1 && details.append(load(h("div", { class: "stack" }), "what changed", signal, changes));
  const summary = h(
    "summary",
    {},
    h("strong", {}, versionName(version)),
    policy.narrowing_count > 0 && badge("Watches less", "open"),
    isSensitive(policy) && badge("Sensitive", "urgent"),
    !seq && badge("Not on the chain", "open"),
    h("span", { class: "small" }, setBy(policy)),
  );
  const details = h("details", { ontoggle }, summary);
  return h("li", {}, details);
}
