// Adding, changing, rotating and deleting a destination.
// A URL, a routing key or a secret lives only in its dialog: none is put into the address, storage or saved work.

import { post, request } from "../api/api.js";
import { dialogTitle, openDialog } from "../ui/dialog.js";
import { button, fill, h } from "../ui/dom.js";
import { formDialog, labelled } from "../ui/form-dialog.js";
import { count } from "../ui/format.js";
import { announce } from "../ui/notice.js";
import { takeSaved } from "../ui/saved-work.js";
import { untrusted } from "../ui/text.js";

export const TYPES = { slack: "Slack", pagerduty: "PagerDuty", webhook: "Webhook" };
export const FORMATS = { tamperline: "tamperline's JSON", ocsf: "OCSF" };
const URL_HINTS = {
  slack: "The channel's incoming webhook. It is never shown again.",
  pagerduty: "Optional. Without it, PagerDuty's US endpoint is used.",
  webhook: "A public HTTPS address. It is never shown again.",
};
const OVERLAPS = { 86400: "For a day", 604800: "For a week", 0: "No longer" };
const MOST_NAME_CHARACTERS = 63;

const ask = (options, ...content) => formDialog({ ...options, saved: { name: "destination", work: {} } }, content);

export function tellOfInterruptedChange() {
  if (takeSaved("destination"))
    announce("warning", "The destination was not changed.", "You had to sign in again, and its form is never kept.");
}

/** With autocomplete off and no name, the browser neither suggests its text later nor restores it. */
const input = (id, attributes) =>
  h("input", { id, autocomplete: "off", spellcheck: "false", autocapitalize: "off", ...attributes });

const select = (id, titles, chosen) =>
  h(
    "select",
    { id },
    Object.entries(titles).map(([value, title]) => h("option", { value, selected: value === chosen }, title)),
  );

/** The fields of this type, each with the API's name as its id. `present` is the destination, if it is being changed. */
function fields(type, present) {
  const kept = present && "Leave it empty to keep the present one.";
  const name = input("name", { value: present?.name, required: Boolean(present), maxlength: MOST_NAME_CHARACTERS });
  const url = input("url", { type: "url", required: !present && type !== "pagerduty" });
  const key = input("routing_key", { required: !present });
  return [
    labelled("Name", name, !present && "Optional. Without it, the type is the name."),
    type === "pagerduty" &&
      labelled("Routing key", key, kept || "Of an Events API v2 integration. It is never shown again."),
    labelled("URL", url, kept || URL_HINTS[type]),
    type === "webhook" && labelled("Format", select("format", FORMATS, present?.format)),
  ];
}

function filledIn(box) {
  const pairs = [...box.querySelectorAll("input, select")].map(({ id, value }) => [id, value.trim()]);
  return Object.fromEntries(pairs.filter(([, value]) => value));
}

export function add(path) {
  const type = select("type", TYPES);
  const box = h("div", { class: "stack" }, fields(type.value));
  type.addEventListener("change", () => fill(box, fields(type.value)));

  async function act(headers) {
    const made = await post(path, { type: type.value, ...filledIn(box) }, { headers });
    const title = ["Added ", untrusted(made.name), "."];
    return made.type === "webhook" ? showSecret(made, title) : ["success", title, "Send a test to check it."];
  }

  ask({ title: "Add a destination", verb: "Add", act }, labelled("Type", type), box);
}

export function change(destination, path) {
  const box = h("div", { class: "stack" }, fields(destination.type, destination));

  async function act(headers) {
    // Only what differs is sent, so that a colleague's change to another field stands.
    const changes = Object.entries(filledIn(box)).filter(([name, value]) => value !== destination[name]);
    if (!changes.length) return ["warning", "Nothing changed."];
    const { body } = await request(path, { method: "PATCH", body: Object.fromEntries(changes), headers });
    return ["success", ["Changed ", untrusted(body.name), "."]];
  }

  ask({ title: ["Change ", untrusted(destination.name)], verb: "Save", act }, box);
}

export function rotate({ name }, path) {
  const overlap = select("overlap", OVERLAPS, "86400");

  async function act(headers) {
    const rotated = await post(`${path}/rotate`, { keep_previous_seconds: Number(overlap.value) }, { headers });
    return showSecret(rotated, [untrusted(name), " has a new secret."]);
  }

  const hint = "Meanwhile messages carry both signatures, so that the receiver can change over.";
  ask(
    { title: ["Rotate the secret of ", untrusted(name), "?"], verb: "Rotate", act },
    labelled("Sign with the old secret too", overlap, hint),
  );
}

export function remove({ name, waiting }, path) {
  async function act(headers) {
    await request(path, { method: "DELETE", headers });
    return ["success", ["Deleted ", untrusted(name), "."]];
  }

  ask(
    { title: ["Delete ", untrusted(name), "?"], verb: "Delete", tone: "danger", act },
    h("p", {}, "It gets no more messages. To pause it instead, disable it."),
    waiting > 0 && h("p", { class: "callout warning" }, `${count(waiting, "waiting message")} will never be sent.`),
  );
}

/** Returns what to announce. The dialog outlives the view, since its secret cannot be asked for again. */
function showSecret({ name, secret }, title) {
  if (!secret) return ["warning", title, "The answer with its secret was lost. Rotate it to get another."];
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
