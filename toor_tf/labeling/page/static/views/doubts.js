// Labels and answers that the others speak against, to be kept or corrected.

import { get } from "../api.js";
import { keepLabel, saveAnswers } from "../changes.js";
import { el, fill, heading, nothing, number } from "../dom.js";
import { preload, question } from "../question.js";
import { chip } from "../state.js";

export async function doubtsView() {
  let queue = (await get("doubts")).images;
  const lead = el("span");
  const left = el("span.muted");
  const body = el("div.body");

  function draw() {
    if (!queue.length) {
      const text = "A label shows up here when the other labels say that its image is of another class.";
      fill(element, nothing("No label is in doubt", text));
      return;
    }
    const [{ id, answer, suggestion }, ...coming] = queue;
    fill(
      lead,
      "It is labeled ",
      chip(answer),
      " but looks more like ",
      chip(suggestion),
      ". Keep the label, or correct it.",
    );
    fill(left, `${number(queue.length)} to look at`);
    asking.ask(
      id,
      answer,
      new Map([
        [answer, "keep the label"],
        [suggestion, "looks like this"],
      ]),
    );
    preload(coming.slice(0, 2));
  }

  function answered() {
    queue = queue.slice(1);
    draw();
  }

  async function give(name) {
    const [{ id, answer }] = queue;
    if (await (name === answer ? keepLabel(id) : saveAnswers([[id, name]]))) answered();
  }

  function skip() {
    queue = [...queue.slice(1), queue[0]];
    draw();
  }

  const asking = question({ give, skip, answered });
  const element = el("div.view", {}, heading("Is this label right?", lead, left), fill(body, asking.element));
  draw();
  return { ...asking, element };
}
