// Labels and answers that the others speak against, to be kept or corrected.

import { get } from "../api.js";
import { keepLabel, remember, saveAnswers } from "../changes.js";
import { el, fill, heading, nothing, number } from "../dom.js";
import { preload, question } from "../question.js";
import { show } from "../router.js";
import { chip, state } from "../state.js";

let undone = null; // The number of the image whose step was just taken back, which is asked first.
const comeBack = (card) => (undone = card.id);

function noDoubts() {
  const text = "A label shows up here when the other labels say that its image is of another class.";
  const { revision } = state;
  return {
    element: el("div.view", {}, nothing("No label is in doubt", text)),
    update: () => state.revision !== revision && show(),
  };
}

export async function doubtsView() {
  const first = undone;
  undone = null;
  let queue = (await get("doubts")).images.sort((one, other) => (other.id === first) - (one.id === first));
  if (!queue.length) return noDoubts();
  const lead = el("span");
  const left = el("span.muted");

  function draw() {
    const [card, ...coming] = queue;
    const { answer, suggestion } = card;
    const advice = ". Keep the label, or correct it.";
    fill(lead, "It is labeled ", chip(answer), " but looks more like ", chip(suggestion), advice);
    fill(left, `${number(queue.length)} to look at`);
    asking.ask(card);
    asking.offer(answer, new Map().set(answer, "keep the label").set(suggestion, "looks like this"));
    preload(coming.slice(0, 2));
  }

  /** Corrections may raise new doubts, so only the command can say that none is left. */
  function answered() {
    queue = queue.slice(1);
    if (queue.length) draw();
    else if (element.isConnected) show();
  }

  async function give(shown, name) {
    const onUndo = () => comeBack(shown.card);
    const answers = shown.covered.map((each) => ({ ...each, name }));
    const saving = name === shown.card.answer ? keepLabel(shown, onUndo) : saveAnswers(answers, { onUndo });
    if (await saving) answered();
  }

  function skip({ card }) {
    queue = [...queue.slice(1), card];
    remember("a skip", () => comeBack(card));
    draw();
  }

  const asking = question({ give, skip, answered, comeBack });
  const top = heading("Is this label right?", lead, left);
  const element = el("div.view", {}, top, el("div.body", {}, asking.element));
  draw();
  return { ...asking, element };
}
