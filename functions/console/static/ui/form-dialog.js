// A dialog that asks before one change, and sees it through step-up and failures.

import { reloadAccess } from "../api/access.js";
import { dialogTitle } from "./dialog.js";
import { button, fill, h } from "./dom.js";
import { announce } from "./notice.js";
import { redraw } from "./router.js";
import { keepAcrossSignIn } from "./saved-work.js";
import { failed } from "./states.js";
import { signInTooWeak, stepUp } from "./step-up.js";

/**
 * `act(headers)` makes the change, and resolves to the arguments of `announce`. The headers make a repeat harmless.
 * Of all that the form holds, only `saved.work` is carried through a sign-in, under `saved.name`.
 * Returns the confirming button, which may be disabled to hold the form back, and a signal of the dialog's end.
 */
export function formDialog({ title, verb, tone = "primary", saved, act }, ...content) {
  const lifetime = new AbortController();
  const headers = { "x-idempotency-key": crypto.randomUUID() };
  const progress = h("div", { "aria-live": "polite" });
  const confirm = h("button", { class: tone }, verb);
  const cancel = button("Cancel", () => dialog.close());
  const fields = h("fieldset", { class: "stack" }, content);
  const form = h("form", { onsubmit }, dialogTitle(title), fields, progress, h("footer", {}, cancel, confirm));
  const dialog = h("dialog", { "aria-labelledby": "dialog-title", onclose }, form);
  let busy = false;
  let wasTried = false;

  const setBusy = (value) => (busy = fields.disabled = confirm.disabled = cancel.disabled = value);

  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.disabled) return;
    wasTried = setBusy(true);
    fill(progress, h("p", { class: "state loading" }, "Working…"));
    try {
      const message = await act(headers).catch((problem) => stepUp(problem, saved.work, progress));
      end();
      announce(...message);
    } catch (problem) {
      if (problem.status === 403) await reloadAccess(); // a role may have gone since the page loaded
      setBusy(false);
      fill(progress, problem.acrValues ? signInTooWeak(problem) : failed(problem));
      confirm.focus();
    }
  }

  function onclose() {
    if (lifetime.signal.aborted) return;
    if (busy) dialog.showModal();
    else end();
  }

  function end() {
    lifetime.abort();
    dialog.close();
    dialog.remove();
    if (wasTried) redraw(); // even after a failure, since an answer can be lost
  }

  keepAcrossSignIn(saved.name, () => saved.work, lifetime.signal);
  addEventListener("hashchange", () => busy || dialog.close(), { signal: lifetime.signal });
  document.body.append(dialog);
  dialog.showModal();
  return { confirm, signal: lifetime.signal };
}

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
