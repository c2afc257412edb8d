// Editing a policy's text. The draft stays in the tab's storage, so it outlasts step-up, a reload and other pages.

import { me } from "../api/access.js";
import { get, post } from "../api/api.js";
import { button, fill, h } from "../ui/dom.js";
import { formDialog } from "../ui/form-dialog.js";
import { redraw } from "../ui/router.js";
import { takeSaved } from "../ui/saved-work.js";
import { failed, load, loading } from "../ui/states.js";
import { forget, recall, remember } from "../ui/store.js";
import { effect, isUrgent } from "./effect.js";
import { policyPath, setBy } from "./policy.js";
import { difference } from "./text.js";

const OVERTAKEN = "policy_changed";

let wantsFocus = false;

/** A draft is {text, base_version}. */
const draftKey = (domainId) => `draft.${me().identity_id}.${domainId}`;
export const draftOf = (domainId) => recall(draftKey(domainId));

export function beginEdit(domainId, text, inForce) {
  remember(draftKey(domainId), { text, base_version: inForce.version });
  wantsFocus = true;
  redraw();
}

export function editor(domainId, inForce, signal) {
  const draft = draftOf(domainId);
  const oninput = () => remember(draftKey(domainId), Object.assign(draft, { text: box.value }));
  const onkeydown = (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && box.form.requestSubmit();
  const look = { class: "toml", rows: 22, wrap: "off", spellcheck: "false", autocapitalize: "off" };
  const box = h("textarea", { id: "draft", ...look, oninput, onkeydown });
  box.value = draft.text;
  box.setSelectionRange(0, 0);
  if (wantsFocus) setTimeout(() => box.focus()); // it is on the page by then
  wantsFocus = false;
  const outcome = h("div", { "aria-live": "polite" });
  const isOvertaken = draft.base_version !== inForce.version;
  const review = h("button", { class: "primary", disabled: isOvertaken }, "Review…");
  let busy = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (busy || isOvertaken) return;
    busy = true;
    fill(outcome, loading("the dry run"));
    const body = { ...draft };
    try {
      const answer = await post(policyPath(domainId), { ...body, dry_run: true }, { method: "PUT", signal });
      fill(outcome, !answer.changed && h("p", { class: "callout" }, "This is the text in force."));
      if (answer.changed) confirmEdit({ domainId, body, before: inForce.text, answer });
    } catch (problem) {
      if (problem.code === OVERTAKEN) redraw();
      else if (!signal.aborted) fill(outcome, failed(problem));
      if (problem.code === "invalid_policy") selectLine(box, /\bline (\d+)/.exec(problem.message)?.[1]);
    }
    busy = false;
  }

  const discard = () => {
    forget(draftKey(domainId));
    redraw();
  };
  return h(
    "form",
    { class: "panel padded", "aria-label": "Editor", onsubmit },
    h("h2", {}, h("label", { for: box.id }, "Draft")),
    isOvertaken && overtaken(domainId, draft, inForce, signal),
    box,
    outcome,
    h(
      "div",
      { class: "line" },
      review,
      button("Discard the draft", discard),
      h("span", { class: "small" }, "Nothing is saved until you have seen what it does. Ctrl+Enter reviews."),
    ),
  );
}

function selectLine(box, number) {
  const lines = box.value.split("\n");
  if (!(number <= lines.length)) return;
  const end = lines.slice(0, number).join("\n").length;
  box.focus();
  box.setSelectionRange(end - lines[number - 1].length, end);
  box.scrollTop = (box.scrollHeight * number) / Math.max(lines.length, box.rows) - box.clientHeight / 2;
}

const overtaken = (domainId, draft, inForce, signal) =>
  h(
    "div",
    { class: "callout warning", role: "alert" },
    h("p", {}, h("strong", {}, `Version ${inForce.version} was set while you were editing, `), setBy(inForce), "."),
    load(h("div", {}), "what changed", signal, async () => {
      const base = await get(policyPath(domainId), { version: String(draft.base_version) }, signal);
      return difference(base.text, inForce.text);
    }),
    h("p", {}, "Saving your draft as it is would undo that. Copy into it what should stay."),
    button(`Go on from version ${inForce.version}`, () => beginEdit(domainId, draft.text, inForce)),
  );

export function resumeEdit() {
  const work = takeSaved("policy");
  if (work) confirmEdit(work);
}

function confirmEdit(work) {
  const { domainId, body, before, answer } = work;

  async function act(send) {
    const { policy } = (await send(policyPath(domainId), { method: "PUT", body })).body;
    forget(draftKey(domainId));
    return ["success", `Version ${policy.version} is in force.`, "Each host takes it up at its next scan."];
  }

  const giveUp = ({ code }) => code === OVERTAKEN && ["warning", "Not saved.", "Someone else has changed the policy."];
  const saved = { name: "policy", work, kept: "Your draft was kept." };
  const tone = isUrgent(answer.policy) ? "danger" : "primary";
  formDialog(
    { title: `Save version ${answer.policy.version}?`, verb: "Save", tone, wide: true, saved, act, giveUp },
    difference(before, answer.policy.text),
    effect(answer),
    answer.covered?.count > 0 && h("p", { class: "small" }, "Saving resolves none of them."),
  );
}
