// Withdrawing an approval, after a confirmation.

import { mayConfigure } from "../api/access.js";
import { request } from "../api/api.js";
import { h } from "../ui/dom.js";
import { formDialog } from "../ui/form-dialog.js";
import { handle } from "../ui/format.js";
import { approvalLink } from "../ui/names.js";
import { announce } from "../ui/notice.js";
import { takeSaved } from "../ui/saved-work.js";
import { approvalsPath } from "./approval.js";

export function resumeWithdrawal() {
  const work = takeSaved("withdrawal");
  if (!work) return;
  if (mayConfigure(work.domainId)) withdraw(work, h("p", { class: "callout" }, "Confirm again to go on."));
  else announce("warning", "Nothing was withdrawn.", "That needs the role admin on the Domain.");
}

export function withdraw(work, greeting) {
  const { domainId, id } = work;

  async function act(headers) {
    const answer = await request(`${approvalsPath(domainId)}/${id}`, { method: "DELETE", headers });
    const title = answer.headers.get("x-changed") === "false" ? "It was withdrawn already." : "Withdrawn.";
    const others = (answer.body.overlapping ?? []).map((other, index) => [
      index > 0 && ", ",
      approvalLink(other, domainId),
    ]);
    if (others.length) return ["warning", title, ["Some of its digests are still approved, by ", others, "."]];
    return ["success", title, "What it cleared stays resolved."];
  }

  formDialog(
    {
      title: ["Withdraw approval ", handle(id), "?"],
      verb: "Withdraw",
      tone: "danger",
      saved: { name: "withdrawal", work },
      act,
    },
    h("p", {}, "It clears no more reports. What it has cleared stays resolved, until someone reopens it."),
    greeting,
  );
}
