// Blind checks: a random sample, answered in its order and without the model's guess.

import { get, post } from "../api.js";
import { saveAnswers, skipCheck } from "../changes.js";
import { button, confirmed, el, fill, heading, nothing, number, plural } from "../dom.js";
import { attempt } from "../messages.js";
import { preload, question } from "../question.js";
import { go, link } from "../router.js";
import { hasFailed } from "../seen.js";
import { setState, state } from "../state.js";

export const GOOD_START = 150;
const MANY_ANSWERS = 100;

async function begin(afresh) {
  setState((await post("checks/begin", { afresh })).state);
}

export async function beginAfresh() {
  const text =
    "A new sample is drawn from the model as it is now. Your checks so far stay as ordinary answers, " +
    "but the estimates start again from no checks. This can't be undone.";
  const agreed = await confirmed("Begin a new round of checks?", text, "Begin a new round");
  if (agreed && (await attempt(() => begin(true)))) go(link("check"));
}

/** Why a new round would tell more than this one, or null. */
export function outdatedText({ laterClasses, answersSince }) {
  if (laterClasses.length)
    return `${laterClasses.join(", ")} came after these checks were drawn, so they say little of that.`;
  return answersSince >= MANY_ANSWERS
    ? `These checks were drawn ${plural(answersSince, "answer")} ago. They are still valid.`
    : null;
}

export function noClasses(purpose) {
  const groups = el("a.button.primary", { href: link("groups") }, "Name a group");
  return {
    element: el(
      "div.view",
      {},
      nothing("There is no class yet", `Make a class first. Then you can ${purpose}.`, groups),
    ),
  };
}

export async function checkView() {
  if (!state.classes.length) return noClasses("check a random sample of the pool");
  await begin(false);
  let round = await get("checks");
  const meter = el("div.meter");
  const body = el("div.body");
  const foot = el("footer");

  function draw() {
    const { done, skipped, images } = round;
    const goal = done < GOOD_START ? `${GOOD_START} are a good start.` : "More narrow the ranges.";
    const text = `${number(done)} checked${skipped ? `, ${number(skipped)} skipped` : ""}. ${images.length ? goal : ""}`;
    fill(
      meter,
      el("progress", { max: GOOD_START, value: done, "aria-label": "Checks" }),
      el("small", { role: "status" }, text),
    );
    const remark =
      outdatedText(round) ??
      "Images that you have answered before count when their turn comes, and are not shown again.";
    fill(foot, el("span.muted", {}, remark), button(".quiet", "Begin a new round", null, beginAfresh));
    if (!images.length) {
      const all = `Every image that it drew has been checked${skipped ? " or skipped" : ""}.`;
      fill(body, nothing("This round is complete", all));
      return;
    }
    if (body.firstChild !== asking.element) fill(body, asking.element);
    asking.ask(images[0]);
    preload(images.slice(1));
  }

  async function advance(saving) {
    if ((await saving) && (await attempt(async () => (round = await get("checks"))))) draw();
  }

  const give = (shown, name) => advance(saveAnswers([{ ...shown, name }]));
  // An image that does not load can't be told either.
  const skip = (shown) => advance(skipCheck(hasFailed(shown.element) ? { card: shown.card } : shown));
  const asking = question({ give, skip, skipText: "Can't tell", blind: true });
  const counts = el("a.button", { href: link("counts") }, "See the counts");
  const top = heading(
    "Check a random sample",
    "The model's guess is hidden, so that it can't sway you. Stop where you like.",
    meter,
    counts,
  );
  draw();
  return { ...asking, element: el("div.view", {}, top, body, foot) };
}
