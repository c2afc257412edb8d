// A dialog that asks before a change, and sees it through sign-ins, failures and lost answers.

import { reloadAccess } from "../api/access.js";
import { write } from "../api/write.js";
import { dialogTitle } from "./dialog.js";
import { button, fill, h } from "./dom.js";
import { announce } from "./notice.js";
import { redraw } from "./router.js";
import { keepAcrossSignIn } from "./saved-work.js";
import { failed } from "./states.js";
import { signInTooWeak, stepUp } from "./step-up.js";

export const NOT_KNOWN = "It is not known whether this was done.";
const OUT_OF_DATE = [403, 404, 409]; // refusals which say that the page behind the dialog is

/**
 * `act(send, show)` makes the change, and resolves to the arguments of `announce`. `send(path, options)` is `write`,
 * and `show(text)` tells of progress.
 *
 * Of all that the form holds, only `saved.work` is carried through a sign-in, under `saved.name`. `saved.kept` then
 * says what that was. `soFar()` says what is done already, if a change has several steps. `giveUp(problem)` returns the
 * arguments of `announce` if confirming again is of no use.
 *
 * Returns `setReady(isReady)`, with which to hold the form back, and a signal of the dialog's end.
 */
export function formDialog({ title, verb, tone = "primary", wide, saved, act, soFar, giveUp }, ...content) {
  const { work, kept = "You had to sign in again." } = saved;
  const journal = (work.journal ??= {});
  const lifetime = new AbortController();
  const progress = h("div", { class: "stack", "aria-live": "polite" });
  const confirm = h("button", { class: tone }, verb);
  const cancel = button("Cancel", () => dialog.close());
  const fields = h("fieldset", { class: "stack" }, content);
  const form = h("form", { onsubmit }, dialogTitle(title), fields, progress, h("footer", {}, cancel, confirm));
  const dialog = h("dialog", { class: wide && "wide", "aria-labelledby": "dialog-title", onclose }, form);
  let [busy, ready, outOfDate] = [false, true, false];

  function enable() {
    fields.disabled = busy || Boolean(journal.unknown); // the repeat must be the same request
    confirm.disabled = busy || !(ready || journal.unknown);
    cancel.disabled = busy;
    fill(cancel, journal.unknown || soFar?.() ? "Close" : "Cancel");
  }

  function standing() {
    const done = soFar?.();
    if (!journal.unknown) return done && h("p", {}, `${done}. Confirm again to go on.`);
    const text = `${done ? `${done}; more may be.` : NOT_KNOWN} Confirm again to find out and finish; that is safe.`;
    return h("p", { class: "callout warning" }, text);
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.disabled) return;
    const show = (text) => fill(progress, h("p", { class: "state loading" }, text));
    const send = (path, options) => write(journal, path, options);
    busy = true;
    enable();
    show("Working…");
    try {
      end(await act(send, show).catch((problem) => stepUp(problem, work, progress)));
    } catch (problem) {
      if (problem.status === 403) await reloadAccess(); // a role may have gone since the page loaded
      const message = !journal.unknown && giveUp?.(problem);
      if (message) return end(message);
      busy = false;
      outOfDate ||= OUT_OF_DATE.includes(problem.status);
      enable();
      fill(progress, problem.acrValues ? signInTooWeak(problem) : failed(problem), standing());
      confirm.focus();
    }
  }

  function onclose() {
    if (lifetime.signal.aborted) return;
    const done = soFar?.();
    if (busy) dialog.showModal();
    else if (done) end(["warning", "Stopped before the end.", `${done}${journal.unknown ? "; more may be" : ""}.`]);
    else end(journal.unknown && ["warning", NOT_KNOWN, title]);
  }

  function end(message) {
    lifetime.abort();
    dialog.close();
    dialog.remove();
    if (message || outOfDate) redraw();
    if (message) announce(...message);
  }

  function setReady(isReady) {
    ready = isReady;
    enable();
  }

  if (work.wasCarried) fill(progress, h("p", { class: "callout" }, kept, " Confirm to go on."), standing());
  enable();
  keepAcrossSignIn(saved.name, () => ({ ...work, wasCarried: true }), lifetime.signal);
  addEventListener("hashchange", () => busy || dialog.close(), { signal: lifetime.signal });
  document.body.append(dialog);
  dialog.showModal();
  return { setReady, signal: lifetime.signal };
}

/** With autocomplete off and no name, the browser neither suggests its text later nor restores it. */
export const plainInput = (id, attributes) =>
  h("input", { id, autocomplete: "off", spellcheck: "false", autocapitalize: "off", ...attributes });

/** A control with its label, and a hint below it. The control needs an id. */
export function labelled(label, control, hint) {
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h(
    "div",
    { class: "labelled" },
    h("label", { for: control.id }, label),
    control,
    hint && h("p", { id: `${control.id}-hint`, class: "small" }, hint),
  );
}
