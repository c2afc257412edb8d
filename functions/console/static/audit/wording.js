// What an entry says, in ordinary words. The chain's own are fixed, and few.

import { whyRetired } from "../nodes/node-state.js";
import { badge } from "../ui/dom.js";
import { words } from "../ui/format.js";
import { person } from "../ui/names.js";
import { untrusted } from "../ui/text.js";

export const REASONS = {
  granted: "Granted",
  insufficient_relation: "Denied: lacks the role",
  out_of_scope: "Denied: out of scope",
  caveat_violation: "Refused, not found, or needs step-up",
  unknown: "Failed",
};
const GRANTING = { "access.grant": "given to", "access.revoke": "taken from" };

const EVENTS = {
  "source.add": "A source of packages was added",
  "source.remove": "A source of packages was removed",
  "manifest.record": "A trusted package's list of files was stored",
  "inventory.record": "The host listed its packages and files",
  "verdict.record": "The host was checked against signed packages",
  "scan.record": "The host sent its first record of a scan",
  "scan_days.record": "The records of hosts' scans were vouched for, by the day",
  "scan_state.get": "The host fetched its last sound state, to compare with",
  "integrity_violation.erase-details": "Who made the change, or its lines, were erased",
  "node.overdue": "Its scans stopped, while its heartbeats went on",
  "node.reappeared": "Its key was used after it had been retired",
};

const codeOf = (entry) => String(entry.detail?.code ?? "");

function outcomeOf(entry) {
  if (codeOf(entry) === "step_up_required") return "needs step-up";
  if (entry.outcome !== "invariant_violation") return words(entry.outcome);
  return codeOf(entry).endsWith("not_found") ? "not found" : "refused";
}

export const outcomeBadge = (entry) => badge(untrusted(outcomeOf(entry)), entry.outcome === "granted" ? "" : "open");

/** Why it was not granted. */
export const causeOf = (entry) => entry.outcome !== "granted" && untrusted(words(codeOf(entry) || entry.reason));

/** What happened, where the relation alone does not say it. */
export function eventOf({ relation, outcome, detail, decision }) {
  if (outcome !== "granted") return null;
  const { version, narrowed } = decision.counters ?? {};
  if (relation === "policy.set" && version)
    return `Version ${version} of the policy was set${narrowed > 0 ? ". It watches less" : ""}`;
  if (relation === "node.retire" && whyRetired(detail?.because)) return `Retired${whyRetired(detail.because)}`;
  return Object.hasOwn(EVENTS, relation) && EVENTS[relation];
}

/** Who was given which role, or lost it. */
export function roleChange({ relation, outcome, detail, grantee }, options) {
  if (!Object.hasOwn(GRANTING, relation) || outcome !== "granted" || !detail?.role) return null;
  const holder = grantee ? person(grantee, options) : untrusted(detail.to);
  return [untrusted(detail.role), ` ${GRANTING[relation]} `, holder, detail.changed === "false" && " (no change)"];
}
