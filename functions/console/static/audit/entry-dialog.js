// One audit entry in full, with the bytes that were hashed.

import { mayView, viewableDomains } from "../api/access.js";
import { get } from "../api/api.js";
import { dialogTitle, openDialog } from "../ui/dialog.js";
import { button, facts, h } from "../ui/dom.js";
import { fullDigest, timestamp, number } from "../ui/format.js";
import { nodeLink, person } from "../ui/names.js";
import { isId, link, note } from "../ui/router.js";
import { load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { causeOf, eventOf, outcomeBadge, roleChange } from "./wording.js";

export const PLATFORM_CHAIN = "00000000-0000-0000-0000-000000000001";

export function showEntry(path, seq, signal) {
  const dialog = openDialog(
    { signal, wide: true, onclose: () => signal.aborted || note({ seq: "" }) },
    h(
      "header",
      {},
      dialogTitle(`Entry ${number(seq)}`),
      button("Close", () => dialog.close()),
    ),
    load(h("div", {}), "the entry", signal, async () => describe(await get(`${path}/entries/${seq}`, {}, signal))),
  );
  note({ seq });
}

function describe({ entry, proof }) {
  const { object, subject, request_context: context } = entry;
  const code = (text) => text && h("code", {}, untrusted(text));
  const name = code(`${object.type}:${object.id}`);
  const isViolation = object.type === "integrity_violation" && isId(object.id);
  // An entry on the platform's chain does not say which Domain its violation is in.
  const mayOpen = entry.domain_id === PLATFORM_CHAIN ? viewableDomains().length > 0 : mayView(entry.domain_id);
  const details = Object.entries({ ...entry.detail, ...entry.decision.counters });
  const bytes = Uint8Array.from(atob(proof.canonical_bytes), (byte) => byte.charCodeAt(0));
  return facts(
    ["Time", timestamp(entry.occurred_at)],
    ["Relation", untrusted(entry.relation)],
    ["Event", eventOf(entry)],
    ["Object", isViolation && mayOpen ? h("a", { href: link("violation", { id: object.id }) }, name) : name],
    ["Node", object.name && nodeLink({ ...object, domain_id: entry.domain_id })],
    ["Outcome", [outcomeBadge(entry), " ", causeOf(entry)]],
    ["Role", roleChange(entry)],
    ["Holder's id", code(entry.grantee?.identity_id_ref)],
    ["Detail", details.length > 0 && details.map(([key, value]) => h("div", {}, code(`${key}: ${value}`)))],
    ["Person", (subject.name || subject.email) && person(subject)],
    ["Subject", subject.type && person(subject)],
    ["Identity id", code(subject.identity_id_ref)],
    ["Pseudonym", fullDigest(subject.pseudonym)],
    ["Address", code(context.ip)],
    ["User agent", code(context.user_agent)],
    ["Correlation id", code(entry.correlation_id)],
    ["Archived", entry.archived_at ? timestamp(entry.archived_at) : "Not yet"],
    ["Previous hash", fullDigest(proof.prev_hash)],
    ["Hash", fullDigest(proof.entry_hash)],
    ["Hashed bytes", h("div", { class: "bytes" }, code(new TextDecoder().decode(bytes)))],
  );
}
