// Turning a false alarm into an exclusion of its one path, and resolving what that covers.

import { mayConfigure, mayDecide } from "../api/access.js";
import { post } from "../api/api.js";
import { pause } from "../api/http.js";
import { isAboutFile } from "../triage/change.js";
import { urgentReasons } from "../triage/marks.js";
import { submit } from "../triage/submit.js";
import { badge, button, fill, h } from "../ui/dom.js";
import { formDialog, labelled, plainInput } from "../ui/form-dialog.js";
import { count, number } from "../ui/format.js";
import { reasonField } from "../ui/reason.js";
import { takeSaved } from "../ui/saved-work.js";
import { load } from "../ui/states.js";
import { untrusted } from "../ui/text.js";
import { effect } from "./effect.js";
import { policyLink, policyPath } from "./policy.js";

const TYPING_MILLISECONDS = 400;
const RUNNABLE_BITS = 0o6111;
const EXTENTS = {
  folder: "Only the folder itself is left out. What is in it stays watched.",
  plain: "Only this path is left out, and only while it is a link, or a file that is not executable or set-id.",
};

/** For a violation or a group. Nothing, unless it is of a file and the caller may change the policy. */
export function excludeButton(item) {
  const { domain_id: domainId, artifact_id: path } = item;
  if (!mayConfigure(domainId) || !isAboutFile(item) || item.kind === "host_key" || !path.startsWith("/")) return null;
  const hosts = (item.node_count === 1 ? item.nodes[0].name : item.node_name) ?? "";
  const only = narrowestForm({ ...item.expected_attributes, ...item.observed_attributes });
  const urgency = { urgent: item.urgent, urgent_reasons: item.urgent_reasons };
  return button("Exclude…", () => exclude({ domainId, path, hosts, only, urgency, reason: "Excluded from the policy" }));
}

function narrowestForm({ type, mode = "0" }) {
  if (type === "directory") return "folder";
  return type === "symlink" || !(parseInt(mode, 8) & RUNNABLE_BITS) ? "plain" : undefined;
}

export function resumeExclusion() {
  const work = takeSaved("exclusion");
  if (work) exclude(work);
}

const route = ({ domainId }) => `${policyPath(domainId)}/exclusions`;
const terms = ({ path, only, hosts }) => ({ path, only, hosts: hosts.trim() || undefined });

function exclude(work) {
  const oninput = () => {
    work.hosts = hosts.value;
    showPreview(TYPING_MILLISECONDS);
  };
  const hosts = plainInput("hosts", { value: work.hosts, placeholder: "All hosts", maxlength: 255, oninput });
  const preview = h("div", { class: "stack", "aria-live": "polite" });
  const { setReady, signal } = formDialog(
    {
      title: ["Stop watching ", untrusted(work.path), "?"],
      verb: "Exclude",
      tone: "danger",
      saved: { name: "exclusion", work, kept: "Your choices were kept." },
      act: (send) => carryOut(work, send).finally(() => (hosts.disabled = work.version > 0)),
      soFar: () => work.version > 0 && `Excluded in version ${work.version}`,
    },
    work.urgency.urgent && h("div", {}, badge("Urgent", "urgent"), urgentReasons(work.urgency)),
    h("p", {}, EXTENTS[work.only] ?? "This path is left out, whatever is put there."),
    labelled("Hosts", hosts, "A name, or a pattern such as web-*. Leave it empty for all hosts."),
    preview,
  );
  let previewing;

  /** Nothing can be confirmed until what is on show is for the present terms. */
  function showPreview(delay) {
    previewing?.abort();
    previewing = new AbortController();
    const current = AbortSignal.any([signal, previewing.signal]);
    setReady(false);
    load(preview, "what this would cover", current, async () => {
      await pause(delay, current);
      const answer = await post(route(work), { ...terms(work), dry_run: true }, { signal: current });
      current.throwIfAborted();
      if (!answer.changed) return h("p", { class: "callout" }, "The policy excludes this already.");
      const covered = answer.covered?.items ?? [];
      work.ids = covered.map((each) => each.violation_id);
      setReady(true);
      return [
        (!work.only || covered.some((each) => each.is_code)) && codeWarning(),
        effect(answer),
        h("p", { class: "small" }, "A host that watches it by its own configuration goes on reporting it."),
        covered.length > 0 && mayDecide(work.domainId) && resolveFields(work),
      ];
    });
  }

  // Once it is made, or may be, a dry run would no longer say what it covers.
  hosts.disabled = Boolean(work.version || work.journal.unknown);
  if (!hosts.disabled) showPreview(0);
}

const codeWarning = () =>
  h(
    "p",
    { class: "callout danger" },
    h("strong", {}, "This file may be code."),
    " Whoever can write to it could then run anything, unseen. To accept only its present content, approve it instead.",
  );

function resolveFields(work) {
  const reason = h("div", { class: "stack" });
  const show = () => fill(reason, work.resolves && reasonField(work));
  const onchange = ({ target }) => {
    work.resolves = target.checked;
    show();
  };
  const box = h("input", { type: "checkbox", checked: work.resolves, onchange });
  return [h("label", { class: "line" }, box, `Also resolve ${count(work.ids.length, "finding")}`), show()];
}

/** It goes on after what `work` says is done. */
async function carryOut(work, send) {
  work.version ??= (await send(route(work), { body: terms(work) })).body.policy.version;
  const done = [policyLink(work.domainId, work.version), " is in force. Each host takes it up at its next scan."];
  if (!work.resolves || !work.ids.length) return ["success", "Excluded.", [done, " No finding was resolved."]];
  work.decision ??= { action: "finish", ids: work.ids, withRepeats: true };
  work.decision.reason = work.reason;
  const { changed, repeats } = await submit(work.decision, send, () => {});
  const left = work.decision.ids.length - (changed - repeats);
  const title = `Excluded, and resolved ${count(changed - repeats, "finding")}.`;
  return left > 0 ? ["warning", title, [done, ` Skipped ${number(left)} that had changed.`]] : ["success", title, done];
}
