// What a version of the policy stops watching, and what a dry run says of the open findings.

import { badge, h } from "../ui/dom.js";
import { count, number } from "../ui/format.js";
import { nodeName } from "../ui/names.js";
import { untrusted } from "../ui/text.js";

const MOST_NAMED = 3; // nodes for each path

export const isSensitive = ({ narrowing }) => narrowing.some(({ sensitive }) => sensitive.length > 0);
export const isUrgent = ({ narrowing }) => narrowing.some(({ urgent }) => urgent);

const hides = (parts) => `it can hide changes to ${parts.join(", ")}.`;

export function narrowingList({ narrowing, narrowing_count: total }) {
  const item = ({ change, hosts, sensitive }) =>
    h(
      "li",
      {},
      untrusted(change),
      hosts === "*" ? " on all hosts" : [" on hosts named ", untrusted(hosts)],
      sensitive.length > 0 && [". ", h("strong", { class: "odds" }, `Sensitive: ${hides(sensitive)}`)],
    );
  const others = total - narrowing.length;
  return h("ul", { class: "causes" }, narrowing.map(item), others > 0 && h("li", {}, `and ${number(others)} more`));
}

/** For the answer of a dry run. */
export function effect({ policy, base_version: base, covered }) {
  const first =
    base === 0 &&
    h("p", {}, "This is the Domain's first policy. Hosts that watch only paths of their own will watch all of it too.");
  if (!policy.narrowing_count) return [h("p", { class: "callout success" }, "No host will watch less."), first];
  return [
    h(
      "div",
      { class: `callout ${isUrgent(policy) ? "danger" : "warning"}` },
      h("strong", {}, "Hosts will watch less, and the Domain's destinations will be told."),
      isUrgent(policy) && " That message is urgent, and may wake someone.",
      narrowingList(policy),
    ),
    first,
    covered ? coveredFindings(covered) : h("p", {}, "To see the findings that it covers, you need the role viewer."),
  ];
}

function coveredFindings({ count: total, complete, items }) {
  if (!total) return h("p", {}, `It covers no open finding${complete ? "" : " among the latest"}.`);
  const path = ([artifact, findings]) => {
    const nodes = [...new Map(findings.map(({ node_id: id, node_name: name }) => [id, { id, name }])).values()];
    const named = nodes.slice(0, MOST_NAMED).map((node, index) => [index > 0 && ", ", nodeName(node)]);
    const others = nodes.length > MOST_NAMED && ` and ${number(nodes.length - MOST_NAMED)} more`;
    return h(
      "li",
      {},
      h("div", {}, untrusted(artifact), h("div", { class: "small" }, named, others)),
      findings.some((each) => each.is_code) && badge("Code", "privilege"),
      findings[0].sensitive && badge("Sensitive", "urgent"),
    );
  };
  const paths = [...Map.groupBy(items, (each) => each.artifact_id)];
  const extent = `${complete ? "" : "at least "}${count(total, "open finding")}`;
  const part = items.length < total && ` These are the latest ${number(items.length)}:`;
  return [
    h("p", {}, h("strong", {}, `It covers ${extent}.`), part),
    h("ul", { class: "targets", tabindex: 0, "aria-label": "Covered findings" }, paths.map(path)),
  ];
}
