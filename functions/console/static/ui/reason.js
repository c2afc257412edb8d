// The box in which a person says why.

import { h } from "./dom.js";

const MOST_CHARACTERS = 1024;

/** The text box, and all the elements that go into the form with it. */
export function reasonField(text) {
  const box = h("textarea", {
    id: "reason",
    rows: 3,
    required: true,
    autofocus: true,
    maxlength: MOST_CHARACTERS,
    "aria-describedby": "reason-hint",
    oninput: () => box.setCustomValidity(box.value.trim() ? "" : "Give a reason."),
    onkeydown: (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && box.form.requestSubmit(),
  });
  box.value = text?.trim() ? text : "";
  const hint = "It is kept for good, so name nobody in it. Ctrl+Enter confirms.";
  return [box, [h("label", { for: "reason" }, "Reason"), box, h("p", { id: "reason-hint", class: "small" }, hint)]];
}
