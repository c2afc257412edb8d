// What the pages that mention the policy share.

import { maySeeApprovals } from "../api/access.js";
import { h } from "../ui/dom.js";
import { timestamp } from "../ui/format.js";
import { person } from "../ui/names.js";
import { link } from "../ui/router.js";

export const policyPath = (domainId) => `/v1/domains/${domainId}/policy`;

export const versionName = (version) => (version ? `Version ${version}` : "The starting policy");

export const setBy = ({ set_at: time, set_by: who }) => [who && ["by ", person(who), " "], "at ", timestamp(time)];

export const policyLink = (domainId, version) =>
  maySeeApprovals(domainId)
    ? h("a", { href: link("policy", { domain_id: domainId, version: String(version) }) }, versionName(version))
    : versionName(version);
