// Nodes, approvals and people, by name where they have one.

import { maySeeApprovals, maySeeNodes } from "../api/access.js";
import { h } from "./dom.js";
import { handle, shortId } from "./format.js";
import { link } from "./router.js";
import { untrusted, withVisibleControls } from "./text.js";

export const PSEUDONYM_DIGITS = 12;
const MACHINES = { service: "The service", node: "The host itself", enrolment_token: "The enrolment token" };

/** The node of a violation, in the shape that the functions below take. */
export const nodeOf = (row) => ({ id: row.node_id, name: row.node_name, domain_id: row.domain_id });

export const nodeName = ({ id, name }) => (name ? untrusted(name) : shortId(id));

/** Leads to the node's page, if the caller may open it. */
export function nodeLink(node) {
  const about = { class: "node", title: withVisibleControls(node.name ?? node.id) };
  return maySeeNodes(node.domain_id)
    ? h("a", { ...about, href: link("node", { id: node.id }) }, nodeName(node))
    : h("span", about, nodeName(node));
}

export function approvalLink(id, domainId) {
  const name = ["approval ", handle(id)];
  return maySeeApprovals(domainId) ? h("a", { href: link("approval", { domain_id: domainId, id }) }, name) : name;
}

/** Who took a step of a violation's history. */
export const decider = (step, domainId, options) =>
  step.approval_id ? approvalLink(step.approval_id, domainId) : person(step.subject, options);

export const email = (subject) =>
  subject.email && [untrusted(subject.email), !subject.email_verified && " (unverified)"];

/** People choose their own names, so the address goes with the name: beside it, or in `brief` as its title. */
export function person(subject, { brief = false } = {}) {
  if (subject.type) return h("em", {}, MACHINES[subject.type] ?? subject.type);
  if (subject.name) {
    const address = subject.email && `${subject.email}${subject.email_verified ? "" : " (unverified)"}`;
    const beside = !brief && address && [" ", h("span", { class: "small" }, email(subject))];
    return h("span", { title: address && withVisibleControls(address) }, untrusted(subject.name), beside);
  }
  if (subject.email) return h("span", {}, email(subject));
  if (subject.identity_id_ref) return h("span", {}, "user ", shortId(subject.identity_id_ref));
  const digits = subject.pseudonym.slice(0, PSEUDONYM_DIGITS);
  return h("span", {}, "pseudonym ", h("code", { title: subject.pseudonym }, digits));
}
