// Ticking rows of a list, and the bar that acts on them.

import { mayConfigure, mayDecide, viewableDomains } from "../api/access.js";
import { takeSaved, keepAcrossSignIn } from "../ui/saved-work.js";
import { decide } from "./decision.js";
import { button, fill, h } from "../ui/dom.js";
import { ACTIONS, actionsFor } from "./lifecycle.js";
import { viewOnlyNote } from "../ui/no-access.js";
import { isShortcut, moveAmongRows } from "../ui/row-keys.js";

export class Selection {
  bar = h("div", { class: "actions", role: "group", "aria-label": "Selection", hidden: true });
  #carried = takeSaved("selection") ?? { ticked: [], shown: 0 };
  #ticked = new Set(this.#carried.ticked);
  #rows = new Map();
  #shown = new Set();
  #viewOnly = new Set(); // Domains of the rows on show
  #note = h("span", {});
  #hasTicks;
  #domainId;
  #root;
  #target;
  #mayAct;

  /**
   * `target(items)` says what is selected, as {text, statuses, decision, extra?}, where `extra` are further buttons.
   * Keys work while the focus is in `root`. `domainId` is the Domain that the list is filtered by, if any.
   * Where rows are `approvable`, a Domain's manager may tick them without being allowed to decide.
   */
  constructor(root, target, domainId, signal, { approvable = false } = {}) {
    this.#mayAct = (id) => mayDecide(id) || (approvable && mayConfigure(id));
    this.#domainId = domainId;
    this.#root = root;
    this.#target = target;
    root.addEventListener("keydown", (event) => this.#press(event));
    const snapshot = () => ({ ticked: [...this.#ticked], shown: this.#shown.size || this.#carried.shown });
    keepAcrossSignIn("selection", snapshot, signal);
  }

  /** Settled when the first rows are drawn, so that all of them have the same columns. */
  get #possible() {
    const listed = this.#domainId ? [this.#domainId] : viewableDomains().map(([id]) => id);
    return (this.#hasTicks ??= listed.some(this.#mayAct));
  }

  /** Whether the list had been read further than this before signing in again. */
  awaitsRows(shown) {
    return shown < this.#carried.shown;
  }

  /** The table's columns: these, after one for ticking unless the caller may decide on nothing in this list. */
  columns(others) {
    return this.#possible ? [["Select", "tick"], ...others] : others;
  }

  /** What stands above the list. `choosers` are controls that tick rows. */
  toolbar(choosers, status) {
    const keys = this.#possible
      ? [["Space", "select"], ...actionsFor([status]).map((name) => [ACTIONS[name].key, ACTIONS[name].hint ?? name])]
      : [["Enter", "open"]];
    return h("div", { class: "toolbar" }, this.#possible && choosers, this.#note, keyHints(keys));
  }

  /** The first cell of an item's row. */
  cell(item, label) {
    this.#shown.add(item.id);
    if (!mayDecide(item.domain_id)) this.#viewOnly.add(item.domain_id);
    if (!this.#possible) return false;
    if (!this.#mayAct(item.domain_id)) return h("td", { class: "tick" });
    const onchange = () => {
      this.#ticked[box.checked ? "add" : "delete"](item.id);
      this.update();
    };
    const box = h("input", { type: "checkbox", "aria-label": label, onchange });
    this.#rows.set(item.id, { item, box });
    return h("td", { class: "tick" }, h("label", {}, box));
  }

  offers(item) {
    return this.#rows.has(item.id);
  }

  choose(wanted) {
    this.#ticked = new Set([...this.#rows].filter(([, { item }]) => wanted(item)).map(([id]) => id));
    this.update();
  }

  update() {
    this.#note.hidden = !this.#viewOnly.size;
    fill(this.#note, this.#viewOnly.size > 0 && viewOnlyNote([...this.#viewOnly]));
    for (const [id, { box }] of this.#rows) box.checked = this.#ticked.has(id);
    const items = [...this.#rows.values()].filter(({ box }) => box.checked).map(({ item }) => item);
    this.bar.hidden = !items.length;
    if (!items.length) return void fill(this.bar);
    const { text, statuses, decision, extra } = this.#target(items);
    const clear = () => {
      this.#rows.get(items[0].id).box.focus();
      this.choose(() => false);
    };
    fill(
      this.bar,
      h("strong", {}, text),
      button("Clear", clear, { class: "quiet" }),
      actionButtons(statuses, decision, true),
      extra,
    );
  }

  #press(event) {
    const action = isShortcut(event) && [...this.bar.children].find((each) => each.ariaKeyShortcuts === event.key);
    if (!action) return moveAmongRows(this.#root, event);
    action.click();
    event.preventDefault();
  }
}

export function actionButtons(statuses, decision, withKeys = false) {
  const viewOnly = decision.domainIds.filter((id) => !mayDecide(id));
  if (viewOnly.length) return viewOnlyNote(viewOnly);
  return actionsFor(statuses).map((action, index) =>
    button(ACTIONS[action].title, () => decide({ ...decision, action }), {
      class: index === 0 && "primary",
      "aria-keyshortcuts": withKeys && ACTIONS[action].key,
    }),
  );
}

function keyHints(keys) {
  const hints = [["j", "down"], ["k", "up"], ...keys];
  return h(
    "p",
    { class: "keys small" },
    hints.map(([key, does]) => h("span", {}, h("kbd", {}, key), ` ${does}`)),
  );
}
