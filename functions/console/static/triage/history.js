// A violation's history, oldest first. What the violation's own answer had no room for is read on request.

import { mayAudit } from "../api/access.js";
import { Listing, VIOLATIONS } from "../api/api.js";
import { h, panel } from "../ui/dom.js";
import { count, number, timestamp } from "../ui/format.js";
import { decider } from "../ui/names.js";
import { ACTIONS } from "./lifecycle.js";
import { link } from "../ui/router.js";
import { moreButton } from "../ui/states.js";
import { untrustedLines } from "../ui/text.js";

export function historyPanel(violation, signal) {
  const item = (step) => stepItem(step, violation.domain_id);
  const reported = h(
    "li",
    { class: "open" },
    h("strong", {}, "Reported"),
    h("p", { class: "small" }, timestamp(violation.detected_at)),
  );
  const list = h("ol", { class: "history" }, reported, violation.history.map(item));
  if (violation.history_complete !== false) return panel("History", list);

  const after = { after_revision: violation.history.at(-1)?.revision };
  const rest = new Listing(`${VIOLATIONS}/${violation.id}/history`, after, signal);
  const more = async () => {
    const shown = rest.items.length;
    list.append(...(await rest.more()).slice(shown).map(item));
  };
  const describe = () =>
    count(violation.history.length + rest.items.length, "decision") + (rest.done ? "" : " so far; later ones follow");
  return panel("History", list, moreButton(rest, describe, more));
}

function stepItem(step, chain) {
  const seq = step.audit_seq;
  const entry = seq && `audit entry ${number(seq)}`; // without the link, still a number to give to an auditor
  const proof = entry && [" · ", mayAudit(chain) ? h("a", { href: link("audit", { chain, seq }) }, entry) : entry];
  return h(
    "li",
    { class: step.to_status },
    h("p", {}, h("strong", {}, ACTIONS[step.action].done), " by ", decider(step, chain)),
    h("p", { class: "small" }, timestamp(step.occurred_at), proof),
    h("blockquote", {}, untrustedLines(step.reason)),
  );
}
