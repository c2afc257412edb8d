// Who made a change, by the host's word, and what else that login changed.

import { facts, h, table } from "../ui/dom.js";
import { statusBadge, timestamp } from "../ui/format.js";
import { link } from "../ui/router.js";
import { untrusted } from "../ui/text.js";
import { changeWords, privilegeBadges } from "./change.js";
import { notShown } from "./lines.js";
import { marks } from "./marks.js";
import { actionButtons } from "./selection.js";
import { decisionOnRows } from "./violation-list.js";

const COLUMNS = [["Artifact and change"], ["By"], ["Status"], ["Changed", "optional"]];

function account(name, id) {
  if (id === undefined) return name && untrusted(name);
  return name ? [untrusted(name), ` (uid ${id})`] : `uid ${id}`;
}

export function whoFacts({ who, who_state: state }) {
  if (!who) return state && notShown("Who changed it", state);
  const login = account(who.login, who.login_id);
  const parents = who.parents?.map((parent, index) => [index > 0 && " ← ", untrusted(parent)]);
  return h(
    "div",
    { class: "side", role: "group", "aria-label": "Who changed it" },
    h("h3", {}, "Who changed it"),
    facts(
      ["Login", login ? [h("strong", {}, login), "session" in who && `, session ${who.session}`] : "Not known"],
      ["Ran as", account(who.user, who.user_id)],
      ["Program", who.program && untrusted(who.program)],
      ["Parents", parents?.length > 0 && parents],
      ["At", who.changed_at && [timestamp(who.changed_at), " by the host's clock"]],
    ),
  );
}

/** A decision covers the violations that are on show, and nothing that the login has changed since. */
export function storyPanel({ id, story }) {
  if (!story) return null;
  const { items, complete } = story;
  const who = items.map((item) => item.who).find((each) => "login" in each || "login_id" in each) ?? {};
  const statuses = items.map((item) => item.status);
  const decision = { ...decisionOnRows(items, {}), withRepeats: true };
  const rows = items.map((item) => row(item, item.id === id));
  return h(
    "section",
    { class: "panel", "aria-label": "Story" },
    h(
      "div",
      { class: "toolbar" },
      h("h2", {}, "What ", account(who.login, who.login_id), " changed on this host around then"),
      h("div", { class: "line" }, h("span", { class: "small" }, "All of these:"), actionButtons(statuses, decision)),
    ),
    h("div", { class: "scroll rows" }, table("Story", COLUMNS, h("tbody", {}, rows))),
    !complete && h("p", { class: "foot" }, "That is only a part. For more, open its first or its last violation."),
  );
}

function row(item, isThis) {
  const { who } = item;
  const path = untrusted(item.artifact_id);
  const user = account(who.user, who.user_id);
  const time = () => timestamp(who.changed_at ?? item.detected_at);
  return h(
    "tr",
    { class: item.urgent && "urgent", "aria-current": isThis && "page" },
    h(
      "td",
      { class: "lead" },
      h(isThis ? "strong" : "a", { href: !isThis && link("violation", { id: item.id }), class: "clamped" }, path),
      h("div", { class: "line" }, changeWords(item), privilegeBadges(item), marks(item)),
    ),
    h(
      "td",
      { class: "lead" },
      who.program && h("span", { class: "clamped" }, untrusted(who.program)),
      user && h("div", { class: "small" }, "as ", user),
      h("div", { class: "small narrow" }, time()),
    ),
    h("td", { class: "status" }, statusBadge(item.status)),
    h("td", { class: "optional muted" }, time()),
  );
}
