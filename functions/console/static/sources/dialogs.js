// Adding and removing a source. Its keys are public, so all that was typed or chosen is carried through a sign-in.

import { fill, h } from "../ui/dom.js";
import { formDialog, labelled, plainInput } from "../ui/form-dialog.js";
import { takeSaved } from "../ui/saved-work.js";
import { untrusted } from "../ui/text.js";
import { sourceName, sourcesPath } from "./source.js";

const TYPES = { apt: "apt (Debian, Ubuntu)", rpm: "rpm" };
const URL_HINTS = { apt: "As in sources.list. HTTP will do.", rpm: "The folder that holds repodata/. HTTP will do." };
const MOST_KEY_KIB = 512; // the service's limit; more would not fit the tab's storage either

export function resumeSourceChange() {
  const work = takeSaved("source");
  if (work) (work.id ? removeSource : addSource)(work);
}

export function addSource(work) {
  work.type ??= "apt";
  work.files ??= [];
  const kept = (control) => {
    control.value = work[control.id] ?? "";
    control.addEventListener("input", () => (work[control.id] = control.value));
    return control;
  };
  const options = Object.entries(TYPES).map(([value, title]) => h("option", { value }, title));
  const type = kept(h("select", { id: "type", onchange: showPlace }, options));
  const url = kept(plainInput("url", { type: "url", required: true }));
  const suite = kept(plainInput("suite", { required: true }));
  const components = kept(plainInput("components"));
  const pasted = kept(h("textarea", { id: "pasted", rows: 3, spellcheck: "false" }));
  const files = h("input", { id: "files", type: "file", multiple: true, onchange: readFiles });
  const [place, chosen] = [h("div", { class: "stack" }), h("div", { class: "small", "aria-live": "polite" })];

  function showPlace() {
    fill(
      place,
      labelled("URL", url, URL_HINTS[type.value]),
      type.value === "apt" && [
        labelled("Suite", suite, "Such as bookworm-security. For a flat repository, its folder, such as ./"),
        labelled("Components", components, "Separated by spaces, such as main contrib. A flat repository has none."),
      ],
    );
  }

  /** A file input cannot be filled again after a sign-in, so this line says which files will be sent. */
  function showKeys() {
    const names = work.files.map(({ name }) => [" ", untrusted(name)]);
    fill(chosen, names.length > 0 && ["Will be sent:", names]);
    pasted.required = !names.length;
  }

  async function readFiles() {
    setReady(false);
    try {
      work.files = await keyFiles([...files.files]);
      files.setCustomValidity("");
    } catch (problem) {
      work.files = [];
      files.setCustomValidity(problem.message);
      files.reportValidity();
    }
    showKeys();
    setReady(true);
  }

  async function act(send) {
    const typed = pasted.value.trim() ? [await base64Of(new Blob([`${pasted.value.trim()}\n`]))] : [];
    const body = { type: type.value, url: url.value.trim(), keys: [...work.files.map(({ key }) => key), ...typed] };
    if (type.value === "apt")
      Object.assign(body, { suite: suite.value.trim(), components: components.value.match(/[^\s,]+/g) ?? [] });
    const { body: made } = await send(sourcesPath(work.domainId), { body });
    const name = untrusted(sourceName(made));
    return made.existed ? ["warning", "It was a source already.", name] : ["success", "Added.", name];
  }

  showPlace();
  showKeys();
  const saved = { name: "source", work, kept: "What you typed and your keys were kept." };
  const { setReady } = formDialog(
    { title: "Add a source", verb: "Add", saved, act },
    labelled("Type", type),
    place,
    labelled("Key files", files, "Public OpenPGP keys, binary or armored. Never take them from a watched host."),
    chosen,
    labelled("Or paste a key", pasted),
    h("p", { class: "callout warning" }, "Upgrades that these keys sign will pass without a finding."),
  );
}

async function keyFiles(files) {
  if (new Blob(files).size > MOST_KEY_KIB * 1024) throw new Error(`Keys may take up to ${MOST_KEY_KIB} KiB in all.`);
  return Promise.all(files.map(async (file) => ({ name: file.name, key: await base64Of(file) })));
}

async function base64Of(blob) {
  const bytes = new Uint8Array(await blob.arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

export function removeSource(work) {
  const { domainId, id, name } = work;

  async function act(send) {
    await send(`${sourcesPath(domainId)}/${id}`, { method: "DELETE" });
    return ["success", "Removed.", untrusted(name)];
  }

  formDialog(
    { title: ["Remove ", untrusted(name), "?"], verb: "Remove", tone: "danger", saved: { name: "source", work }, act },
    h("p", {}, "It vouches for no more upgrades. Those that it has verified stay so."),
  );
}
