// The changed lines of a violation or a group. What the usual edit of the file does not have comes first.

import { h } from "../ui/dom.js";
import { count, sum } from "../ui/format.js";
import { link } from "../ui/router.js";
import { untrusted } from "../ui/text.js";

const SIDES = { added: ["ins", "+"], removed: ["del", "−"] };
const MOST_IN_BRIEF = 3;

/** Why a detail that the host reported is not there. */
export const notShown = (what, state) =>
  state === "erased"
    ? h("p", { class: "muted" }, `${what}: erased.`)
    : h("p", { class: "callout danger" }, `${what}: not shown, because the stored copy was altered. Verify the chain.`);

export function changedLines({ lines, lines_state: state, domain_id }) {
  if (!lines) return state && notShown("Changed lines", state);
  const href = link("violations", { domain_id, group: lines.usual_group_id, status: "any" });
  const usual = () => [h("a", { href }, "the usual edit"), `, which ${count(lines.usual_node_count, "host")} made`];
  return h(
    "div",
    { class: "stack lines" },
    partsOf(lines).map((part) => [
      h("h3", { class: part.lead && "odds" }, part.lead ? [`${part.label}: ${part.lead} `, usual()] : part.label),
      block(part.label, part.some),
    ]),
    lines.omitted > 0 && h("p", { class: "callout warning" }, omission(lines), ". Read the file there."),
  );
}

/** For a row of a list: the lines that set it apart, or else its first. */
export function linesInBrief({ lines, lines_state: state }) {
  if (!lines) return state && notShown("Changed lines", state);
  const parts = partsOf(lines);
  const [{ label, lead, some = [] } = {}] = parts;
  const shown = some.slice(0, MOST_IN_BRIEF);
  const more = sum(parts, (part) => part.some.length) + (lines.more ?? 0) - shown.length;
  const notes = [more > 0 && `and ${count(more, "more line")}`, lines.omitted > 0 && omission(lines)];
  return h(
    "div",
    { class: "lines brief" },
    lead && h("div", { class: "small odds" }, `${label}: ${lead} the usual edit`),
    label && block(label, shown),
    h("div", { class: "small" }, notes.filter(Boolean).join(" · ")),
  );
}

function partsOf({ changed, lacking = [] }) {
  const further = changed.filter((line) => line.further);
  return [
    { label: "Further lines", lead: "not in", some: further },
    { label: "Lacking lines", lead: "only in", some: lacking },
    { label: further.length ? "Other changed lines" : "Changed lines", some: changed.filter((line) => !line.further) },
  ].filter(({ some }) => some.length);
}

const omission = ({ omitted }) => `The host left out ${count(omitted, "changed line")}`;

const block = (label, lines) => h("div", { role: "group", "aria-label": label }, lines.map(row));

function row({ change, number, text, masked }) {
  const [tag, sign] = SIDES[change];
  const [, indent, rest] = /^( *(?=\S))?(.*)$/s.exec(text);
  const tab = () => h("span", { class: "tab" }, "\t"); // too common in these files for its code point
  const pieces = rest.split("\t").map((piece, index) => [index > 0 && tab(), untrusted(piece)]);
  const mark = masked && h("span", { class: "badge open", title: "The host hid or cut off a part of it" }, "Masked");
  return h(tag, { "data-margin": `${number} ${sign}` }, h("span", {}, indent, pieces), mark);
}
