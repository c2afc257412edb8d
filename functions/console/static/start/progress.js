// How far a new installation has come. Watching it asks for nothing that goes on a chain.

import { loadAccess, me, viewableDomains } from "../api/access.js";
import { get, NODES, VIOLATIONS } from "../api/api.js";
import { sourcesPath } from "../sources/source.js";

export const TRIAL_HOST = "first-host";

const hasFinding = (node) => node.open_findings + node.acknowledged_findings > 0;
const MILESTONES = [() => true, (node) => node.has_key, (node) => node.last_seen_at, hasFinding];

export const hasViolations = async (signal) =>
  viewableDomains().length > 0 && (await get(VIOLATIONS, { limit: 1 }, signal)).items.length > 0;

/** `done` counts the steps that any host has taken, and `trialDone` those of the host that the commands enrol. */
export async function readProgress(signal) {
  const [{ roles }, { items }] = await Promise.all([get("/v1/whoami", {}, signal), get(NODES, { limit: 200 }, signal)]);
  if (JSON.stringify(roles) !== JSON.stringify(me().roles)) await loadAccess();
  const own = new Map(viewableDomains());
  if (!own.size) return { done: 0, trialDone: 0, othersDomain: items[0]?.domain_slug };
  const stepsOf = (node) => MILESTONES.findLastIndex((isReached) => isReached(node)) + 1;
  const nodes = items.filter(({ domain_id: id, state }) => own.has(id) && state !== "retired");
  const trial = nodes.find(({ name }) => name === TRIAL_HOST);
  const domainId = trial?.domain_id ?? [...own.keys()][0];
  return {
    done: Math.max(1, ...nodes.map(stepsOf)),
    trialDone: trial ? stepsOf(trial) : 1,
    trialId: trial?.id,
    domainId,
    slug: own.get(domainId),
    hasSource: (await get(sourcesPath(domainId), {}, signal)).items.length > 0,
  };
}
