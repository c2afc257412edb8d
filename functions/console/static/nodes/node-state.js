// A node's state, in words.

import { badge } from "../ui/dom.js";

export const STATES = {
  silent: "Silent",
  overdue: "Overdue",
  healthy: "Healthy",
  never_seen: "Never seen",
  retired: "Retired",
};
const WHY_RETIRED = {
  left: ", as it shut down",
  swept: ", after its time of silence",
  succeeded: ", as a rebuilt host took its place",
};

/** The end of a sentence. Nothing if a person retired it. */
export const whyRetired = (because) => Object.hasOwn(WHY_RETIRED, because) && WHY_RETIRED[because];

export const isReinstated = (node) => node.state === "never_seen" && Boolean(node.last_seen_at);

export const stateBadge = (node) => badge(isReinstated(node) ? "Reinstated" : STATES[node.state], node.state);

export const oldPolicyBadge = (node) => node.coverage === "old_policy" && badge("Old policy", "open");
