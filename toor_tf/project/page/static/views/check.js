// Checks: a random sample, a screenful at a time. Each image comes with the model's guess, to be corrected.

import { get, post } from "../api.js";
import { changeMarks, saveAnswers } from "../changes.js";
import { button, confirmed, el, fill, heading, nothing, number, plural } from "../dom.js";
import { dropOvertaken, markOf } from "../marks.js";
import { attempt } from "../messages.js";
import { pickerKeys } from "../picker.js";
import { go, link, show } from "../router.js";
import { hasFailed } from "../seen.js";
import { answerOfKey, classes, colourOf, isAnswer, setState, state } from "../state.js";
import { SCREENFUL, tileSheet } from "../tiles.js";

export const GOOD_START = 500;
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
  const [title, first] = state.waiting.length
    ? ["No class has an image yet", "Answer an image with one, or let the names teach"]
    : ["There is no class yet", "Make a class first"];
  return { element: el("div.view", {}, nothing(title, `${first}. Then you can ${purpose}.`, groups)) };
}

/** Confirming gives every image the answer that it shows, and skips those that show none. */
function screenful(images, remarks) {
  const unknown = state.unknown.name;
  dropOvertaken(images);

  /** An answer, or null where a person can't tell. A strike from another grid counts against the guess. */
  function labelOf(image) {
    const mark = markOf(image.id);
    if (hasFailed(sheet.photos.get(image))) return null;
    if (!mark || (mark.scope && mark.scope !== image.verdict)) return image.verdict;
    if (isAnswer(mark.label)) return mark.label;
    if (mark.scope) return unknown;
    return mark.label === null ? null : image.verdict; // The latter if the mark's class is gone.
  }

  function give(at, label) {
    const { id, verdict, answer } = images[at];
    const mark = label === verdict ? undefined : { label, was: answer };
    changeMarks(label ? `the mark ${label}` : "skipping a check", [[id, mark]]);
  }
  const picker = (at) => pickerKeys((name) => give(at, name));

  /** A second click gives the guess back. */
  function toggle(at) {
    const { verdict } = images[at];
    if (labelOf(images[at]) !== verdict) give(at, verdict);
    else if (verdict !== unknown) give(at, unknown);
    else if (classes().length === 1) give(at, classes()[0].name);
    else picker(at)["/"]();
  }

  const skip = (at) => give(at, labelOf(images[at]) === null ? images[at].verdict : null);

  async function confirm() {
    const all = images.map((card) => ({ card, element: sheet.photos.get(card), name: labelOf(card) }));
    const [answers, skipped] = [all.filter(({ name }) => name), all.filter(({ name }) => !name)];
    const saved = await saveAnswers(answers, { skipped: skipped.map(({ card }) => card.id) });
    if (saved && element.isConnected) show();
  }

  function draw() {
    images.forEach((image, at) => {
      const label = labelOf(image);
      sheet.drawTile(at, {
        text: label ?? "can't tell",
        name: `Image ${at + 1}, ${label ?? "skipped"}`,
        colour: colourOf(label),
        isChecked: label !== null && label !== unknown,
        isPending: label !== image.verdict,
      });
    });
    const changed = images.filter((image) => labelOf(image) !== image.verdict).length;
    fill(tally, el("b", {}, `${changed} changed`));
  }

  // The viewer only shows, since an answer from there would leave the image on this screenful.
  const sheet = tileSheet(images, { toggle, picker, draw, skip, onlyShows: true });
  const tally = el("span.tally", { role: "status" });
  const element = el(
    "div.screenful.checks",
    {},
    sheet.element,
    el("footer", {}, remarks, tally, button(".primary", `Confirm all ${images.length}`, "Enter", confirm)),
  );
  draw();
  const keys = { ...sheet.keys, enter: confirm };
  return {
    element,
    keys: (key) => (answerOfKey(key) ? () => give(sheet.cursor(), answerOfKey(key)) : keys[key]),
    focus: sheet.focus,
    onMarks: draw,
  };
}

function progressText({ lookedAt, leftInSet, images }) {
  const left = plural(Math.ceil(leftInSet / SCREENFUL) || 1, "screenful");
  return `${number(lookedAt)} looked at. ${images.length ? `${left} to the next count.` : ""}`;
}

export async function checkView() {
  if (!state.classes.length) return noClasses("check a random sample of the pool");
  await begin(false);
  const round = await get("checks");
  const meter = el(
    "div.meter",
    { title: `About ${GOOD_START} checks are a good start, and more narrow the ranges.` },
    el("progress", { max: GOOD_START, value: round.lookedAt, "aria-label": "Checks" }),
    el("small", { role: "status" }, progressText(round)),
  );
  const remarks = [
    button(".quiet", "Begin a new round", null, beginAfresh),
    el("span.muted", {}, outdatedText(round)),
  ];
  const all = `Every image that it drew has been checked${round.skipped ? " or skipped" : ""}.`;
  const shown = round.images.length
    ? screenful(round.images, remarks)
    : { element: [el("div.body", {}, nothing("This round is complete", all)), el("footer", {}, remarks)] };
  const top = heading(
    "Check a random sample",
    "Click each wrong guess, or its caption to pick a class. Then confirm.",
    meter,
    el("a.button", { href: link("counts") }, "See the counts"),
  );
  return { ...shown, element: el("div.view", {}, top, shown.element) };
}
