// A node's state, in words.

import { badge } from "../ui/dom.js";

export const STATES = {
  silent: "Silent",
  overdue: "Overdue",
  healthy: "Healthy",
  never_seen: "Never seen",
  retired: "Retired",
};

export const isReinstated = (node) => node.state === "never_seen" && Boolean(node.last_seen_at);

export const stateBadge = (node) => badge(isReinstated(node) ? "Reinstated" : STATES[node.state], node.state);

export const oldPolicyBadge = (node) => node.coverage === "old_policy" && badge("Old policy", "open");
