// What the text in the search box can mean.

import { mayView } from "../api/access.js";
import { get, VIOLATIONS } from "../api/api.js";
import { idSuffix, nodesCalled, nodesLike } from "./hosts.js";

const DIGEST = /^((sha256:)?[0-9a-f]{64}|[a-z0-9+/]{43}=|sha256:[a-z0-9+/]{43}=?)$/i;
const SHA256SUM_LINE = /^\\?([0-9a-f]{64})\s/i;
// It may end as the console shortens a digest: an ellipsis and the last characters.
const DIGEST_START = /^([0-9a-f]{8,63}|sha256:[a-z0-9+/]{8,42}|sha256:[0-9a-f]{43,63})(?:(?:…|\.\.\.)[a-z0-9+/]*)?$/i;

export const digestIn = (text) => (DIGEST.test(text) ? text : SHA256SUM_LINE.exec(text)?.[1]);
export const looksLikePartOfDigest = (text) => /^(sha256:.*|[0-9a-f…]{6,})$/i.test(text);

/**
 * Each meaning, the likeliest first, as {as, title, filters}. In place of `filters`, that of a host has `nodes`, since
 * it may fit several. That of a path may have hosts that are `near`.
 */
export async function readingsOf(text, domainId, signal) {
  const path = { as: "path", title: "whole path", filters: { artifact_id: text } };
  const digest = digestIn(text);
  if (digest) return [{ as: "digest", title: "observed digest", filters: { digest } }, path];
  const part = DIGEST_START.exec(text)?.[1];
  const start = part && { as: "start", title: "start of an observed digest", filters: { digest_prefix: part } };
  if (!start && /[/*]$/.test(text)) {
    const filters = { artifact_prefix: text.replace(/\*$/, "") };
    return [{ as: "prefix", title: "start of a path", filters }, path];
  }
  if (text.startsWith("/")) return [path];
  const suffix = idSuffix(text);
  const counts = ({ domain_id: id }) => mayView(id) && (!domainId || id === domainId.toLowerCase());
  const nodes = await nodesCalled(text, counts, signal);
  if (!nodes.length && !suffix && !start) path.near = await nodesLike(text, counts, signal);
  const handle = suffix && { as: "handle", title: "violation's handle", filters: { id_suffix: suffix } };
  const exists = async ({ filters }) =>
    (await get(VIOLATIONS, { ...filters, domain_id: domainId, limit: 1 }, signal)).items.length > 0;
  // Eight to twelve digits can be either, and only the service knows which.
  const isStart = handle && start && !nodes.length && !(await exists(handle)) && (await exists(start));
  const host = nodes.length > 0 && { as: "host", title: "host", nodes };
  return [host, ...(isStart ? [start, handle] : [handle, start]), path].filter(Boolean);
}
