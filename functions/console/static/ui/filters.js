// Controls that filter a list. The URL is their state, but for what is typed and not yet applied.

import { reloadAccess } from "../api/access.js";
import { button, h } from "./dom.js";
import { STATUSES } from "./format.js";
import { place, redraw, setParameters } from "./router.js";
import { withVisibleControls } from "./text.js";

const unapplied = new WeakMap();

/** `changes()` gives the parameters that submitting this form would change. */
export function appliedWithOthers(form, changes) {
  unapplied.set(form, changes);
  return form;
}

/** Change some parameters, and apply what has been typed too. So nothing is lost, and the list fits its controls. */
export function refilter(changes) {
  const typed = [...document.forms].map((form) => unapplied.get(form)?.());
  setParameters(Object.assign({}, ...typed, changes));
}

/** A labelled select of [value, title] pairs. A value from the URL that is not among them is shown all the same. */
export function choice(label, name, options, value, onchange) {
  const all = options.some(([each]) => each === value) ? options : [...options, [value, withVisibleControls(value)]];
  const items = all.map(([each, title]) => h("option", { value: each, selected: each === value }, title));
  const id = `choose-${name}`;
  const select = h("select", { id, name, onchange: onchange && (() => onchange(select.value)) }, items);
  return h("div", { class: "field" }, h("label", { for: id }, label), select);
}

/** A choice that sets the URL's parameter of this name. */
export const filter = (label, name, options, value) =>
  choice(label, name, options, value ?? "", (chosen) => refilter({ [name]: chosen }));

export const statusFilter = (value) => filter("Status", "status", [...Object.entries(STATUSES), ["any", "Any"]], value);

export const filterGroup = (...controls) =>
  h("div", { class: "filters", role: "group", "aria-label": "Filters" }, controls);

export const refreshButton = () => button("Refresh", () => reloadAccess().then(redraw), { id: "refresh" });

/** A filter that came with a link, and can only be taken off. */
export const chip = (label, name, content) =>
  h(
    "span",
    { class: "chip" },
    `${label} `,
    content,
    button("×", () => refilter({ [name]: "" }), { class: "quiet", "aria-label": `Remove the filter by ${label}` }),
  );

/** The box that the key / goes to. `onEmptied()` is called when it is emptied with its button or Escape. */
export const searchBox = (placeholder, value, onEmptied) =>
  h("input", {
    id: "search",
    type: "search",
    value,
    placeholder,
    "aria-label": "Search",
    spellcheck: "false",
    autocomplete: "off",
    autocapitalize: "off",
    onsearch: ({ target }) => target.value || onEmptied(),
  });

/** `changesFor(text)` gives the parameters to set on Enter, and when the box is emptied with its button or Escape. */
export function searchForm(placeholder, value, changesFor = (q) => ({ q })) {
  const search = (text) => refilter(changesFor(text));
  const { view } = place();
  const old = document.getElementById("search");
  const box = searchBox(placeholder, value, () => value && search(""));
  box.dataset.view = view;
  if (old?.dataset.view === view && old.defaultValue === box.defaultValue) box.value = old.value; // as after Refresh
  box.setSelectionRange(box.value.length, box.value.length);
  const onsubmit = (event) => {
    event.preventDefault();
    search(box.value.trim());
  };
  const form = h("form", { class: "search", role: "search", onsubmit }, box, h("button", { id: "find" }, "Find"));
  return appliedWithOthers(form, () => box.value.trim() !== box.defaultValue && changesFor(box.value.trim()));
}

export const isTyping = (event) => event.target.matches("select, textarea, input:not([type=checkbox])");

addEventListener("keydown", (event) => {
  const box = document.getElementById("search");
  if (event.key !== "/" || event.ctrlKey || event.metaKey || isTyping(event) || !box) return;
  event.preventDefault();
  box.focus();
  box.select();
});
