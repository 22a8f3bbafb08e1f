// The first view: how far the reading and embedding of the images has come.

import { byId, number } from "./dom.js";

let pace = {}; // Where and when the present step was first seen.

function timeLeft({ description, done, total }) {
  if (pace.description !== description || !pace.done) pace = { description, done, since: Date.now() };
  if (done <= pace.done || Date.now() - pace.since < 3000) return "";
  const minutes = ((Date.now() - pace.since) * (total - done)) / (done - pace.done) / 60000;
  if (minutes < 1) return ", less than a minute left";
  return minutes < 120
    ? `, about ${Math.ceil(minutes)} min left`
    : `, about ${Math.round(minutes / 60)} hours left`;
}

export const progressText = (step) =>
  step.total ? `${number(step.done)} of ${number(step.total)}${timeLeft(step)}` : "";

export function showProgress(step) {
  const progress = byId("progress");
  byId("step").textContent = step.description;
  progress.hidden = byId("step-note").hidden = false;
  byId("step-detail").className = "";
  byId("step-detail").textContent = progressText(step);
  if (step.total) Object.assign(progress, { max: step.total, value: step.done });
  else progress.removeAttribute("value");
}

export function showOpeningFailure(text) {
  byId("step").textContent = "The project could not be opened";
  Object.assign(byId("step-detail"), { textContent: text, className: "bad" });
  byId("progress").hidden = byId("step-note").hidden = true;
}
