// Verifying a chain to its end. Only an answer that is both ok and complete reads as sound.

import { post } from "../api/api.js";
import { restoreNotes } from "./checkpoints.js";
import { button, facts, fill, h, panel } from "../ui/dom.js";
import { showEntry } from "./entry-dialog.js";
import { count, fullDigest, timestamp, number } from "../ui/format.js";
import { failed } from "../ui/states.js";
import { untrusted } from "../ui/text.js";

const EVIDENCE = "violations, alerts, approvals, scans, grants, nodes and keys";
const CAUSES = {
  entry_altered: "An entry was forged or changed, or the data beside it was.",
  entry_missing: "An entry is gone, or the tail was cut.",
  checkpoint_mismatch: "The history was rewritten, or a checkpoint was forged or hidden.",
  evidence_altered: "Something that the chain vouches for was edited, deleted or inserted.",
};

/** `onVerdict` gets the number of the divergent entry, or nothing for a sound chain. */
export function verifyPanel(path, onVerdict, signal) {
  const evidence = h("input", { type: "checkbox", checked: true });
  const result = h(
    "div",
    { class: "stack", role: "status" },
    h("p", { class: "muted" }, "Recomputes every hash, and holds the chain against its signed checkpoints."),
  );
  const control = button("Verify", () => (running ? running.abort() : run()), { class: "primary" });
  let running = null;

  async function run() {
    running = new AbortController();
    control.textContent = "Stop";
    evidence.disabled = true;
    const stop = AbortSignal.any([signal, running.signal]);
    let [reached, covered, verdict] = [0, 0];
    try {
      do {
        fill(result, h("p", { class: "state loading" }, `Verifying… ${count(reached, "entry", "entries")} so far`));
        verdict = await post(`${path}/verify`, { from_seq: reached + 1, evidence: evidence.checked }, { signal: stop });
        reached = verdict.segment_to;
        covered = Math.max(covered, verdict.checkpoint_seq ?? 0);
      } while (verdict.ok && !verdict.complete);
      const summary = verdict.ok ? sound(reached, covered, evidence.checked) : divergent(verdict, path, signal);
      fill(result, summary, restoreNotes(verdict.restores));
      onVerdict(verdict.divergent_seq);
    } catch (problem) {
      const unknown = reached
        ? `It stopped after entry ${number(reached)}; the rest is unknown.`
        : "Nothing is known yet.";
      fill(
        result,
        h("p", { class: "callout warning" }, h("strong", {}, "Not verified."), ` ${unknown}`),
        !stop.aborted && failed(problem),
      );
    }
    running = null;
    control.textContent = "Verify";
    evidence.disabled = false;
  }

  return panel(
    "Verification",
    h("div", { class: "line" }, control, h("label", { class: "line" }, evidence, `With evidence: ${EVIDENCE}`)),
    result,
  );
}

function sound(length, covered, withEvidence) {
  const coverage = covered
    ? `A signed checkpoint covers entries up to ${number(covered)}.`
    : "No checkpoint covers them.";
  const uncovered = count(length - covered, "entry is", "entries are");
  return h(
    "div",
    { class: `callout ${withEvidence ? "success" : "warning"}` },
    h("p", { class: "big" }, withEvidence ? "Sound" : "The entries are sound"),
    h(
      "p",
      {},
      `${count(length, "entry", "entries")} verified ${withEvidence ? "with" : "without"} evidence, at `,
      timestamp(new Date().toISOString()),
      ".",
    ),
    h("p", {}, coverage, length > covered && ` ${uncovered} sound, but not yet signed.`),
    !withEvidence && h("p", {}, h("strong", {}, "Not checked:"), ` ${EVIDENCE}. Verify with evidence to check them.`),
  );
}

function divergent(verdict, path, signal) {
  const seq = verdict.divergent_seq;
  const hash = (value) => !/^0+$/.test(value) && fullDigest(value); // zeros: nothing is left to hash
  return h(
    "div",
    { class: "callout danger" },
    h("p", { class: "big" }, `Diverged at entry ${number(seq)}`),
    h("p", {}, CAUSES[verdict.cause]),
    facts(
      ["Cause", h("code", {}, verdict.cause)],
      ["Detail", untrusted(verdict.detail)],
      ["Host", verdict.node_name && untrusted(verdict.node_name)],
      ["Host's id", verdict.node_id && h("code", {}, verdict.node_id)],
      ["Held by", verdict.subject && untrusted(verdict.subject)],
      ["Expected", hash(verdict.expected_hash)],
      ["Observed", hash(verdict.observed_hash)],
      ["Checkpoint", verdict.checkpoint_seq && `Of ${count(verdict.checkpoint_seq, "entry", "entries")}`],
    ),
    h("p", {}, "Change nothing, and snapshot the database. Only the first finding is shown."),
    verdict.cause !== "entry_missing" && button(`Show entry ${number(seq)}`, () => showEntry(path, seq, signal)),
  );
}
