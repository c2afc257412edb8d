// The shortcut that ticks the groups which the service calls routine, and names those that it leaves.

import { button, fill, h } from "../ui/dom.js";
import { count, number } from "../ui/format.js";
import { failed } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { filesDiffer } from "./marks.js";

const MOST_NAMED = 5; // for each reason
const HINT = "New content that most of a Domain's nodes have now, and nothing urgent";

/** The routine come last among the unusual, so `readRest()` first reads and shows the rest of `listing`. */
export function widespreadChooser(listing, selection, readRest) {
  const outcome = h("div", { class: "small", "aria-live": "polite" }, HINT);
  const takes = (group) => group.routine && selection.offers(group);
  let busy = false;

  async function choose() {
    if (busy) return;
    busy = true;
    try {
      if (!listing.done) {
        fill(outcome, "Reading the other groups…");
        await readRest();
      }
      selection.choose(takes);
      const left = listing.items.filter((group) => !takes(group));
      fill(outcome, account(listing.items.length - left.length, left));
    } catch (problem) {
      if (!listing.signal.aborted) fill(outcome, "The selection is as it was.", failed(problem));
    }
    busy = false;
  }

  return h("div", { class: "line chooser" }, button("Select the widespread", choose), outcome);
}

function whyLeft(group) {
  if (group.urgent) return `Urgent. ${group.urgent_reasons[0].text}`;
  if (!group.widespread) return "Now on too few of the Domain's nodes.";
  if (filesDiffer(group)) return "The same edit, but in files that differ.";
  return group.routine ? "You may only view it." : "More than the content changed.";
}

function account(chosen, left) {
  const urgentFirst = left.toSorted((a, b) => b.urgent - a.urgent);
  const reasons = [...Map.groupBy(urgentFirst, whyLeft)].map(([why, groups]) => h("li", {}, named(groups), `: ${why}`));
  return [
    h("strong", {}, chosen ? `Found ${count(chosen, "widespread group")}.` : "Nothing was selected."),
    left.length > 0 && [` Left out ${count(left.length, "group")}:`, h("ul", { tabindex: 0, "aria-label": "Left out" }, reasons)],
  ];
}

const named = (groups) => [
  groups.slice(0, MOST_NAMED).map((group, index) => [index > 0 && ", ", untrusted(group.artifact_id)]),
  groups.length > MOST_NAMED && ` and ${number(groups.length - MOST_NAMED)} more`,
];
