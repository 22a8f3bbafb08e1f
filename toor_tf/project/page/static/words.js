// Words: the search box, the switch that lets names teach, a class's description, and the large model's progress.

import { post } from "./api.js";
import { describe } from "./changes.js";
import { button, byId, confirmed, el, fill, modal } from "./dom.js";
import { attempt } from "./messages.js";
import { progressText } from "./opening.js";
import { focusView, go, link } from "./router.js";
import { classNamed, setState, state } from "./state.js";

const IGNORED = 0.1; // Words of a lower weight have next to no say.
let drawn = "";

const ask = (path, body) => attempt(async () => setState((await post(path, body)).state));

/** Sets the large model to work. Only a click on something that names its size may `download` it. */
export const prepare = ({ download = false, search = false } = {}) =>
  ask("words/prepare", { download, search });

export function aboutTheDownload() {
  const { name, size } = state.words.model;
  return (
    `This needs a model of ${size}, ${name}, which is downloaded once from Hugging Face. Your images are not ` +
    "sent anywhere. The model then takes some minutes to look at the pool, while you can go on answering."
  );
}

export const downloadText = () => `Download ${state.words.model.size}`;

/** Resolves to whether names teach now. */
export async function turnWordsOn() {
  const download = !state.words.hasModel;
  if (download && !(await confirmed("Find classes by their names?", aboutTheDownload(), downloadText())))
    return false;
  return (await ask("words/use", { on: true })) && prepare({ download });
}

/** What the large model is doing, or why it has stopped. Nothing if it is idle. */
export function workShown({ search = false } = {}) {
  const { step, problem } = state.words;
  if (problem) return [el("p.bad", {}, problem), button("", "Try again", null, () => prepare({ search }))];
  if (!step) return null;
  return [
    el("p", {}, step.description, el("small", {}, progressText(step))),
    el("progress", {
      "aria-label": step.description,
      max: step.total || null,
      value: step.total ? step.done : null,
    }),
  ];
}

/** How far a class's words count, as a sentence. Empty unless names teach. */
export function wordsRemark(name) {
  const { description, wordWeight } = classNamed(name) ?? {};
  const words = description ? "description" : "name";
  if (!state.words.isOn) return "";
  if (state.words.behind.includes(name)) return `The model has not looked for this ${words} yet.`;
  if (typeof wordWeight !== "number") return "";
  return wordWeight < IGNORED
    ? `Its ${words} does not fit your labels, and is ignored.`
    : `Its ${words} teaches the model.`;
}

export async function askForDescription(name) {
  const text = await modal(".ask", `Describe ${name}`, (finish) => {
    const input = el("input", {
      type: "text",
      value: classNamed(name).description,
      autofocus: true,
      maxlength: 200,
      placeholder: "red fox",
      "aria-label": "Description",
      onkeydown: (event) => {
        if (event.key !== "Enter" || event.isComposing) return;
        event.preventDefault();
        finish(input.value);
      },
    });
    const use = state.words.isOn ? wordsRemark(name) : "It counts once “Names teach” is ticked.";
    return [
      el("h2", {}, `Describe ${name}`),
      input,
      el(
        "p.muted",
        {},
        `What its images show, in a few English words. Leave it empty to use the name. ${use}`,
      ),
      el(
        "footer",
        {},
        button("", "Cancel", "Esc", () => finish()),
        button(".primary", "Save", "Enter", () => finish(input.value)),
      ),
    ];
  });
  if (text !== null && text !== classNamed(name)?.description) await describe(name, text);
  focusView();
}

export function drawWords() {
  const { isOn, hasModel, behind, model, step, problem } = state.words;
  byId("words-on").checked = isOn;
  const facts = JSON.stringify([isOn, hasModel, behind.length, step, problem]);
  if (facts === drawn) return;
  drawn = facts;
  fill(byId("words-size"), !hasModel && !isOn && model.size);
  const offer = !hasModel &&
    behind.length > 0 && [
      el("p.muted", {}, "New names and descriptions need a model that this computer lacks."),
      button("", downloadText(), null, () => prepare({ download: true }), { title: aboutTheDownload() }),
    ];
  fill(byId("words-work"), workShown() ?? offer);
}

export function startWords() {
  const box = byId("search");
  // The model loads while the words are typed.
  box.addEventListener("input", () => state.words.hasModel && prepare({ search: true }), { once: true });
  box.addEventListener("keydown", (event) => {
    const text = box.value.trim();
    if (event.key === "Escape") focusView();
    if (event.key === "Enter" && text && !event.isComposing) go(link("search", { text }));
  });
  byId("words-on").onclick = async (event) => {
    await (event.target.checked ? turnWordsOn() : ask("words/use", { on: false }));
    drawWords();
    focusView();
  };
}
