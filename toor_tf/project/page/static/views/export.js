// What a person takes away: sorted folders, the pool's table, and a trained model.

import { address, get, post } from "../api.js";
import { button, el, fill, heading, plural } from "../dom.js";
import { attempt } from "../messages.js";
import { setState, state } from "../state.js";
import { noClasses } from "./check.js";

function card(title, text, ...content) {
  return el("section.card", {}, el("h2", {}, title), el("p.muted", {}, text), content);
}

const commandBox = (command, title) => el("code.command", { tabindex: 0, title }, command);
const log = (lines) => lines.length > 0 && el("pre", { tabindex: 0 }, lines.join("\n"));

/** What the project has recorded of a sorted folder or a model. Only that can tell whether it still holds. */
function outputRow({ path, outdated, report, next }, lines = []) {
  return el(
    "div.output",
    {},
    el(
      "p",
      {},
      outdated ? el("b.warn", {}, "Out of date") : el("b.good", {}, "✓ Done"),
      " ",
      el("code", {}, path),
    ),
    outdated ? el("p.caveat", {}, outdated) : log(lines),
    report && el("p", {}, el("a", { href: address(report), target: "_blank" }, "Open the report")),
    next && [
      el("p.muted", {}, "To sort your next batch, put its folder into this command:"),
      commandBox(next),
    ],
  );
}

/** A button that starts a job, and the place where its progress, its failure and its outputs show. */
function job(kind, text, body) {
  const start = () => attempt(async () => setState((await post(kind, body())).state));
  const starter = button(".primary", text, null, start);
  const element = el("div.job", { role: "status", "data-job": kind });
  let drawn;

  /** `outputs` is null while they are being asked for. */
  function draw(outputs) {
    const { status, done, total, lines, path } = state.jobs[kind] ?? {};
    const facts = JSON.stringify([state.jobs[kind], outputs]);
    if (facts === drawn) return;
    drawn = facts;
    starter.setAttribute("aria-disabled", status === "running");
    if (status === "running") {
      fill(element, el("progress", total ? { max: total, value: done } : {}), log(lines));
    } else {
      const failure = status === "failed" && [el("b.bad", {}, "That failed"), log(lines)];
      const rows = outputs?.map((each) =>
        outputRow(each, status === "done" && (!path || each.path === path) ? lines : []),
      );
      fill(element, failure, rows);
    }
    const last = status !== "done" && element.querySelector("pre");
    if (last) requestAnimationFrame(() => (last.scrollTop = last.scrollHeight));
  }
  return { start, starter, element, draw };
}

/** What the outputs depend on. */
const moment = () => JSON.stringify([state.revision, Object.values(state.jobs).map((each) => each.ended)]);

function lead() {
  if (!state.unanswered)
    return "Each gives your answers as they are. No image is left for the model to decide.";
  if (!state.answers) return "Each gives the model's verdict on every image, since none has an answer yet.";
  return `Each gives your ${plural(state.answers, "answer")} as they are, and the model's verdict on the other images.`;
}

export async function exportView() {
  if (!state.classes.length) return noClasses("sort the pool, download its table and train a model");
  let askedAt = moment();
  let made = await get("export");
  const input = el("input", {
    type: "text",
    value: made.folder,
    spellcheck: "false",
    "aria-label": "Folder",
  });
  const [links, subfolders] = ["link", "keep_folders"].map((name) =>
    el("input", { type: "checkbox", checked: made.options[name] }),
  );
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
      "Copies each image into a folder for its class, on the computer that runs the command. No original moves. " +
        "Sorting into the same folder again brings it up to date.",
      el("div.controls", {}, input, sorting.starter),
      el(
        "div.controls",
        {},
        el("label", {}, links, " Links, to save space"),
        el("label", {}, subfolders, " Keep sub-folders"),
      ),
      sorting.element,
    ),
    card(
      "Download the results",
      "The table has a row for each image, with its class in the column answer, and the model's scores. " +
        "Timelapse imports the other file, which is in MegaDetector's format. Put it in the pool's folder.",
      el(
        "div.controls",
        {},
        el("a.button.primary", { href: address("pool.csv"), download: "pool.csv" }, "Download pool.csv"),
        el("a.button", { href: address("detections.json"), download: true }, "Download detections.json"),
      ),
    ),
    card(
      "Train and export a model",
      "Writes a report, and a SavedModel that sorts your next batch by the same rule. You can go on labeling meanwhile.",
      el("div.controls", {}, training.starter, commandBox(made.command, "The command that this button runs")),
      training.element,
    ),
  );
  const words = el("span");

  function draw() {
    fill(words, lead());
    sorting.draw(made?.sorts);
    training.draw(made?.models);
  }

  async function update() {
    if (askedAt === moment()) return draw();
    const mine = (askedAt = moment());
    made = null;
    draw();
    await attempt(async () => {
      const fresh = await get("export");
      if (mine === askedAt) made = fresh;
    });
    return draw();
  }
  draw();
  return { element: el("div.view", {}, heading("Take it with you", words), cards), update };
}
