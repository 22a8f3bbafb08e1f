// Every change goes through here, and can be taken back. Nothing shows as done until the command has saved it.

import { post } from "./api.js";
import { byId, number, plural } from "./dom.js";
import { checkMarks, markOf, putMarks, renameInMarks } from "./marks.js";
import { attempt, notify, setFailure, toast } from "./messages.js";
import { focusView, go } from "./router.js";
import { noteAnswer, whyUnseen } from "./seen.js";
import { classNamed, emptyClasses, onState, putEmptyClass, setState, state } from "./state.js";

const steps = []; // This tab's own, so that it never undoes another tab's.
let saving = null;
let undoing = Promise.resolve();
let marksCheckedAt;

/** One change at a time: a key that is pressed meanwhile was meant for an image that is not shown yet. */
async function send(path, body) {
  if (saving) return toast("Not saved: the change before it was still on its way.");
  let reply;
  saving = attempt(async () => (reply = await post(path, body)));
  await saving;
  saving = null;
  if (reply) {
    setFailure("action", "");
    setState(reply.state);
  }
  return reply;
}

function drawUndo() {
  Object.assign(byId("undo"), {
    disabled: !steps.length,
    title: steps.length ? `Undo ${steps.at(-1).text}` : "",
  });
}

/**
 * Makes something that a person did the next thing to undo. `takeBack` resolves to false if it failed, and may
 * resolve to a sentence on what it really did. With `inPlace`, the view needs no drawing anew after it.
 */
export function remember(text, takeBack, { place = location.hash, inPlace = false } = {}) {
  steps.push({ text, takeBack, place, inPlace });
  drawUndo();
}

async function undoLast() {
  await saving;
  await new Promise((resolve) => setTimeout(resolve)); // A change that was on its way becomes a step first.
  const step = steps.at(-1);
  if (!step) return toast("There is nothing to undo in this tab.");
  const outcome = await step.takeBack();
  if (outcome === false) return;
  steps.splice(steps.indexOf(step), 1);
  drawUndo();
  toast(typeof outcome === "string" ? outcome : `Undid ${step.text}`);
  // The Undo button must not keep the focus, or Enter would press it again.
  if (step.inPlace && step.place === location.hash) focusView();
  else go(step.place);
}

/** Takes back the last step, and returns to the view in which it was made. */
export const undo = () => (undoing = undoing.then(undoLast, undoLast));

/** Whether the person has seen these elements. If not, the page says so. */
export function mayAnswer(elements) {
  const refusal = whyUnseen(elements);
  if (refusal) toast(refusal);
  else noteAnswer();
  return !refusal;
}

function tellOfConflicts(conflicts) {
  const [{ answer }] = conflicts;
  notify(
    conflicts.length === 1
      ? `One answer was not saved: elsewhere, that image has since ${answer ? `been answered ${answer}` : "lost its answer"}.`
      : `${number(conflicts.length)} answers were not saved: those images have since been answered otherwise elsewhere.`,
  );
}

/**
 * Each of `answers` has the `card` that the page showed, the `element` that showed its image, and a `name`.
 * `marks` are pairs for `putMarks`, which apply once the answers are saved. `skipped` has the numbers
 * of checks that a person could not tell.
 *
 * Resolves to nothing if the request was refused or failed. Otherwise `saved` is the number of answers that
 * were taken, and `conflicts` has the cards of images that keep a newer answer from elsewhere.
 */
export async function saveAnswers(answers, { onUndo, marks = [], skipped = [] } = {}) {
  if (!mayAnswer(answers.map(({ element }) => element))) return undefined;
  const place = location.hash;
  const added = [...emptyClasses].filter(([name]) => answers.some((each) => each.name === name));
  const reply = await send("answers", {
    answers: answers.map(({ card, name }) => [card.id, name, card.answer]),
    new: added.map(([name]) => name),
    skipped,
  });
  if (!reply) return undefined;
  if (reply.conflicts.length) tellOfConflicts(reply.conflicts);
  const overruled = ({ card, name }) => {
    const mark = markOf(card.id);
    return typeof mark?.label === "string" && mark.label !== name;
  };
  if (answers.some(overruled)) toast("Your answer takes the place of your earlier mark.");
  const closed = [...answers.map(({ card }) => card.id), ...skipped];
  const marksBefore = putMarks([...closed.map((id) => [id, undefined]), ...marks]);

  const text = answers.length === 1 ? `the answer ${answers[0].name}` : plural(reply.saved, "answer");
  async function takeBack() {
    const isSaved = reply.saved || skipped.length;
    const back = isSaved ? await send("undo", { change: reply.change, skipped }) : { undone: 0 };
    if (!back) return false;
    if (!back.undone && !skipped.length)
      return `Nothing was undone: the newest ${answers.length > 1 ? "answers were" : "answer was"} given elsewhere.`;
    for (const each of added)
      if (marksBefore.some(([, mark]) => mark?.label === each[0])) putEmptyClass(...each);
    putMarks(marksBefore);
    onUndo?.();
    return (
      back.undone >= reply.saved ||
      `Undid ${back.undone} of ${text}. The others have since been changed elsewhere.`
    );
  }
  remember(text, takeBack, { place });
  return reply;
}

/** Changes marks, as a step that can be undone. */
export function changeMarks(text, pairs, { inPlace = true } = {}) {
  const before = putMarks(pairs);
  remember(text, () => putMarks(before), { inPlace });
}

/** Resolves to whether it is done. Without `merge`, the command refuses a name that is a class already. */
export async function rename(old, name, { merge }) {
  const place = location.hash;
  const reply = await send("rename", { old, new: name, merge });
  if (!reply) return false;
  const marksBefore = renameInMarks(old, name);
  async function takeBack() {
    const back = await send("undo", { change: reply.change });
    if (!back) return false;
    if (!classNamed(old))
      return `Nothing was undone: the images of ${old} have since been changed elsewhere.`;
    return putMarks(marksBefore);
  }
  remember(`${old} becoming ${name}`, takeBack, { place });
  return true;
}

export async function describe(name, text) {
  const reply = await send("describe", { name, text });
  const takeBack = async () => Boolean(await send("undo", { change: reply.change }));
  if (reply) remember(`the description of ${name}`, takeBack, { inPlace: true });
}

/**
 * Gives a class without images its key, and resolves to whether that went through. Unless it `stays`, it is
 * saved only with its first image.
 */
export async function addClass(name, { stays, description }) {
  const reply = await send("classes/add", { name, stays });
  if (reply && description) await send("describe", { name, text: description });
  if (reply && !classNamed(name)) putEmptyClass(name, reply.number);
  return Boolean(reply);
}

/** Only for a class without images. */
export async function removeClass(name) {
  const reply = await send("classes/remove", { name });
  if (reply) putEmptyClass(name, undefined);
  return Boolean(reply);
}

/** Says that a doubted label, whose image was seen, is right. Resolves to whether the request went through. */
export async function keepLabel({ card, element }, onUndo) {
  const place = location.hash;
  const set = (kept) => send("keep", { image: card.id, was: card.answer, kept });
  const reply = mayAnswer([element]) && (await set(true));
  if (!reply) return false;
  if (reply.conflicts.length) tellOfConflicts(reply.conflicts);
  else remember("keeping a label", async () => Boolean(await set(false)) && (onUndo?.(), true), { place });
  return true;
}

/** From now on, marks follow what other tabs and programs do to the answers. */
export function watchMarks() {
  onState((renamed) => {
    for (const [old, name] of renamed) renameInMarks(old, name);
    if (state.revision === marksCheckedAt) return;
    const revision = (marksCheckedAt = state.revision);
    checkMarks(() => !saving && state.revision === revision);
  });
}
