// Saving the proof of one violation, for an auditor to check offline.

import { request, VIOLATIONS } from "../api/api.js";
import { button, fill, h, panel } from "../ui/dom.js";
import { save } from "../ui/download.js";
import { failed, loading } from "../ui/states.js";

const ABOUT =
  "One signed file that an auditor can check offline. It holds this violation's history with its reasons, and " +
  "every violation of the same report. People appear only as pseudonyms.";

export function proofPanel(violation, signal) {
  const name = `proof-${violation.id.slice(-8)}.json`;
  const outcome = h("div", { "aria-live": "polite" });
  let busy = false;

  async function download() {
    if (busy) return;
    busy = true;
    fill(outcome, loading("the proof"));
    try {
      const { body } = await request(`${VIOLATIONS}/${violation.id}/proof`, { method: "POST", signal });
      save(name, [asFile(body)], "application/json");
      const command = h("code", { class: "copyable" }, `tamperline audit verify-file ${name} --key signing-key.pem`);
      fill(
        outcome,
        h("p", {}, `Saved ${name}. The auditor checks it with `, command),
        h("p", { class: "small" }, "They must get that key from the service or from AWS, and not from you."),
      );
    } catch (problem) {
      if (!signal.aborted) fill(outcome, h("p", { class: "callout warning" }, "Nothing was saved."), failed(problem));
    }
    busy = false;
  }

  return panel("Proof", h("p", { class: "muted" }, ABOUT), h("p", {}, button("Download proof", download)), outcome);
}

/** ASCII, as the command writes it, so that no editor or mail program can change it by choosing an encoding. */
function asFile(proof) {
  const escape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(proof, null, 2).replace(/[\u007f-\uffff]/g, escape)}\n`;
}
