// What a person takes away: sorted folders, the pool's table, and a trained model.

import { address, get, post } from "../api.js";
import { button, el, fill, heading, plural } from "../dom.js";
import { attempt } from "../messages.js";
import { setState, state } from "../state.js";
import { noClasses } from "./check.js";

function card(title, text, ...content) {
  return el("section.card", {}, el("h2", {}, title), el("p.muted", {}, text), content);
}

/** A button that starts a job, and the place where its progress and its last lines show. */
function job(kind, text, body) {
  const start = () => attempt(async () => setState((await post(kind, body())).state));
  const starter = button(".primary", text, null, start);
  const output = el("div.job", { role: "status", "data-job": kind });
  let drawn;

  function update() {
    const latest = state.jobs[kind];
    if (!latest || JSON.stringify(latest) === drawn) return;
    drawn = JSON.stringify(latest);
    const { status, done, total, lines } = latest;
    starter.setAttribute("aria-disabled", status === "running");
    const verdict = { done: el("b.good", {}, "✓ Done"), failed: el("b.bad", {}, "That failed") }[status];
    // The log follows its last line, until a run says where the model and the report are.
    const places = lines.findIndex((line) => line.startsWith("Model:"));
    const rows = lines.map((line) => el("span", {}, `${line}\n`));
    const log = rows.length > 0 && el("pre", { tabindex: 0 }, rows);
    fill(output, verdict ?? el("progress", total ? { max: total, value: done } : {}), log);
    if (log) requestAnimationFrame(() => (log.scrollTop = rows.at(places).offsetTop - rows[0].offsetTop));
  }
  update();
  return { start, starter, output, update };
}

export async function exportView() {
  if (!state.classes.length) return noClasses("sort the pool, download its table and train a model");
  const { folder, command } = await get("export");
  const input = el("input", { type: "text", value: folder, spellcheck: "false", "aria-label": "Folder" });
  const [links, subfolders] = [el("input", { type: "checkbox" }), el("input", { type: "checkbox" })];
  const sorting = job("sort", "Sort", () => ({
    folder: input.value.trim(),
    link: links.checked,
    keep_folders: subfolders.checked,
  }));
  const training = job("train", "Train and export", () => ({}));
  input.addEventListener("keydown", (event) => event.key === "Enter" && sorting.start());
  const cards = el(
    "div.cards",
    {},
    card(
      "Sort into folders",
      "Copies each image into a folder for its class, on the computer that runs the command. No original moves.",
      el("div.controls", {}, input, sorting.starter),
      el(
        "div.controls",
        {},
        el("label", {}, links, " Links, to save space"),
        el("label", {}, subfolders, " Keep sub-folders"),
      ),
      sorting.output,
    ),
    card(
      "Download the table",
      "A row for each image, with its class in the column answer, and the model's scores.",
      el(
        "div.controls",
        {},
        el("a.button.primary", { href: address("pool.csv"), download: "pool.csv" }, "Download pool.csv"),
      ),
    ),
    card(
      "Train and export a model",
      "Writes a report, and a SavedModel that sorts your next batch by the same rule. You can go on labeling meanwhile.",
      el(
        "div.controls",
        {},
        training.starter,
        el("code.command", { tabindex: 0, title: "The command that this button runs" }, command),
      ),
      training.output,
    ),
  );
  const lead = `Each gives your ${plural(state.answers, "answer")} as they are, and the model's verdict on the other images.`;
  return {
    element: el("div.view", {}, heading("Take it with you", lead), cards),
    update: () => [sorting, training].forEach((each) => each.update()),
  };
}
