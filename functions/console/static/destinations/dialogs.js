// Adding, changing, rotating and deleting a destination.
// A URL, a routing key or a secret lives only in its dialog: none is put into the address, storage or saved work.

import { dialogTitle, openDialog } from "../ui/dialog.js";
import { button, fill, h } from "../ui/dom.js";
import { formDialog, labelled, NOT_KNOWN, plainInput } from "../ui/form-dialog.js";
import { count } from "../ui/format.js";
import { announce } from "../ui/notice.js";
import { takeSaved } from "../ui/saved-work.js";
import { untrusted } from "../ui/text.js";
import { press, tellOfInterruptedPress } from "./presses.js";

export const TYPES = { slack: "Slack", pagerduty: "PagerDuty", webhook: "Webhook" };
export const FORMATS = { tamperline: "tamperline's JSON", ocsf: "OCSF" };
const URL_HINTS = {
  slack: "The channel's incoming webhook. It is never shown again.",
  pagerduty: "Optional. Without it, PagerDuty's US endpoint is used.",
  webhook: "A public HTTPS address. It is never shown again.",
};
const OVERLAPS = { 86400: "For a day", 604800: "For a week", 0: "No longer" };
const MOST_NAME_CHARACTERS = 63;
const SECRET_FIELDS = ["url", "routing_key"];
const TYPE_IT_AGAIN = "You had to sign in again. A URL or a routing key is never kept, so type it again.";
const DIALOGS = { add, change, rotate, remove };

/** Each dialog's `work` is {path, destination, and what was typed that is no secret}. */
function ask(dialog, work, { hasSecrets, ...options }, ...content) {
  Object.assign(work, { dialog, hasSecrets });
  const saved = { name: "destination", work, ...(hasSecrets && { kept: TYPE_IT_AGAIN }) };
  formDialog({ ...options, saved }, content);
}

export function tellOfInterruptedChange() {
  tellOfInterruptedPress();
  const work = takeSaved("destination");
  if (!work || work.isSaved) return;
  // Without its secrets the same request cannot be made again, and so its answer cannot be asked for.
  if (work.hasSecrets && work.journal.unknown)
    announce("warning", NOT_KNOWN, "You had to sign in again while a destination was saved. Check it in the list.");
  else DIALOGS[work.dialog](work);
}

const select = (id, titles, chosen) =>
  h(
    "select",
    { id },
    Object.entries(titles).map(([value, title]) => h("option", { value, selected: value === chosen }, title)),
  );

/**
 * A box, and `show(type)`, which puts that type's fields into it. Each has the API's name as its id.
 * They are made once, so they keep their text when another type is chosen.
 */
function fieldBox(work) {
  const present = work.destination;
  const kept = present && "Leave it empty to keep the present one.";
  const { name, format } = { ...present, ...work };
  const hadUrl = Boolean(work.url); // before a sign-in; going on without it would save something else
  const controls = {
    name: plainInput("name", { value: name, required: Boolean(present), maxlength: MOST_NAME_CHARACTERS }),
    key: plainInput("routing_key", { required: !present || work.routing_key }),
    url: plainInput("url", { type: "url" }),
    format: select("format", FORMATS, format),
  };
  const box = h("div", { class: "stack", oninput: (event) => noteIn(work, event) });
  const show = (type) => {
    controls.url.required = hadUrl || (!present && type !== "pagerduty");
    return fill(
      box,
      labelled("Name", controls.name, !present && "Optional. Without it, the type is the name."),
      type === "pagerduty" &&
        labelled("Routing key", controls.key, kept || "Of an Events API v2 integration. It is never shown again."),
      labelled("URL", controls.url, kept || URL_HINTS[type]),
      type === "webhook" && labelled("Format", controls.format),
    );
  };
  return { box, show };
}

/** Of a secret, only whether there is one. */
function noteIn(work, { target: { id, value } }) {
  work[id] = SECRET_FIELDS.includes(id) ? Boolean(value) : value;
}

function filledIn(box) {
  const pairs = [...box.querySelectorAll("input, select")].map(({ id, value }) => [id, value.trim()]);
  return Object.fromEntries(pairs.filter(([, value]) => value));
}

export function add(work) {
  const type = select("type", TYPES, work.type);
  const { box, show } = fieldBox(work);
  type.addEventListener("change", () => show((work.type = type.value)));

  async function act(send) {
    const { body: made } = await send(work.path, { body: { type: type.value, ...filledIn(box) } });
    const title = ["Added ", untrusted(made.name), "."];
    return made.type === "webhook" ? showSecret(made, title) : ["success", title, "Send a test to check it."];
  }

  const options = { title: "Add a destination", verb: "Add", act, hasSecrets: true };
  ask("add", work, options, labelled("Type", type), show(type.value));
}

export function change(work) {
  const { destination, path } = work;
  const { box, show } = fieldBox(work);
  // A test may page someone, so for a pager it must be asked for.
  const isPager = destination.type === "pagerduty";
  const onchange = () => (work.test = test.checked);
  const test = h("input", { type: "checkbox", checked: work.test ?? (destination.enabled && !isPager), onchange });
  const offer = isPager ? "Test a new address. This may page someone." : "Test a new address";

  async function act(send, showProgress) {
    // Only what differs is sent, so that a colleague's change to another field stands.
    const changes = Object.entries(filledIn(box)).filter(([name, value]) => value !== destination[name]);
    if (!changes.length) return ["warning", "Nothing changed."];
    const { body } = await send(path, { method: "PATCH", body: Object.fromEntries(changes) });
    const title = ["Changed ", untrusted(body.name), "."];
    if (!changes.some(([name]) => SECRET_FIELDS.includes(name))) return ["success", title];
    if (!test.checked) return ["success", title, "Send a test to check it."];
    work.isSaved = true;
    showProgress("Sending a test…");
    const [tone, ...told] = await press("test", body.name, path);
    return [tone, title, told.map((part) => [part, " "])];
  }

  const options = { title: ["Change ", untrusted(destination.name)], verb: "Save", act, hasSecrets: true };
  ask("change", work, options, show(destination.type), h("label", { class: "line" }, test, offer));
}

export function rotate(work) {
  const { name } = work.destination;
  const overlap = select("overlap", OVERLAPS, work.overlap ?? "86400");
  overlap.addEventListener("input", (event) => noteIn(work, event));

  async function act(send) {
    const { body } = await send(`${work.path}/rotate`, { body: { keep_previous_seconds: Number(overlap.value) } });
    return showSecret(body, [untrusted(name), " has a new secret."]);
  }

  const hint = "Meanwhile messages carry both signatures, so that the receiver can change over.";
  ask(
    "rotate",
    work,
    { title: ["Rotate the secret of ", untrusted(name), "?"], verb: "Rotate", act },
    labelled("Sign with the old secret too", overlap, hint),
  );
}

export function remove(work) {
  const { name, waiting } = work.destination;

  async function act(send) {
    await send(work.path, { method: "DELETE" });
    return ["success", ["Deleted ", untrusted(name), "."]];
  }

  ask(
    "remove",
    work,
    { title: ["Delete ", untrusted(name), "?"], verb: "Delete", tone: "danger", act },
    h("p", {}, "It gets no more messages. To pause it instead, disable it."),
    waiting > 0 && h("p", { class: "callout warning" }, `${count(waiting, "waiting message")} will never be sent.`),
  );
}

/** Returns what to announce. The dialog outlives the view, since its secret cannot be asked for again. */
function showSecret({ name, secret }, title) {
  if (!secret) return ["warning", title, "Its secret has been replaced since. Rotate it to get another."];
  const dialog = openDialog(
    {},
    h(
      "div",
      { class: "stack" },
      dialogTitle("The secret of ", untrusted(name)),
      h("p", {}, "The receiver checks each message's signature with it. Copy it now: it is never shown again."),
      h("code", { class: "bytes copyable" }, secret),
      h(
        "footer",
        {},
        button("Copy", (event) => copy(secret, event.target)),
        button("Done", () => dialog.close(), { class: "primary" }),
      ),
    ),
  );
  return ["success", title, "Give the receiver its secret, and send a test."];
}

const copy = (text, control) =>
  navigator.clipboard.writeText(text).then(
    () => fill(control, "Copied"),
    () => fill(control, "Select it to copy"),
  );
