// The shortcut that ticks an upgrade. It never ticks a minority, and it says what it left out.

import { button, fill, h } from "../ui/dom.js";
import { count, number } from "../ui/format.js";
import { failed } from "../ui/states.js";
import { looksLikeUpgrade } from "./change.js";

const MOST_GROUPS = 20_000; // read for one press
const RULE = "New content that most of a Domain's nodes have now; no outliers, removals or changed permissions";

/** Why the shortcut leaves this group out, if it does. */
function objection(group, selection) {
  if (group.outlier) return "marked as an outlier";
  if (group.gains_privilege) return "with new privileges";
  if (!looksLikeUpgrade(group)) return "with more than new content";
  if (!group.widespread) return "now on too few of the Domain's nodes";
  return !selection.offers(group) && "that you may only view";
}

/** The widespread come last among the unusual, so `readOn(wanted)` first reads and shows the rest of `listing`. */
export function widespreadChooser(listing, selection, readOn) {
  const outcome = h("div", { class: "small", "aria-live": "polite" }, RULE);
  let busy = false;

  async function choose() {
    if (busy) return;
    busy = true;
    try {
      if (!listing.done) {
        fill(outcome, "Reading the other groups…");
        await readOn(MOST_GROUPS);
      }
      selection.choose((group) => !objection(group, selection));
      fill(outcome, account(listing, selection));
    } catch (problem) {
      if (!listing.signal.aborted) fill(outcome, "The selection is as it was.", failed(problem));
    }
    busy = false;
  }

  return h("div", { class: "line chooser" }, button("Select the widespread", choose), outcome);
}

function account({ items, done }, selection) {
  const leftOut = Map.groupBy(items, (group) => objection(group, selection));
  const chosen = leftOut.get(false)?.length;
  leftOut.delete(false);
  const reasons = [...leftOut].map(([why, groups]) => `${number(groups.length)} ${why}`);
  return [
    h("strong", {}, chosen ? `Found ${count(chosen, "widespread group")}.` : "Nothing was selected."),
    reasons.length > 0 && ` Left out: ${reasons.join("; ")}.`,
    !done && ` Only the first ${count(items.length, "group")} were read. Press again to read on.`,
  ];
}
