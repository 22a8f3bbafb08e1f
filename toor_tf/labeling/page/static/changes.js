// Saves changes and takes them back. Nothing shows as done until the command has it on the disk.

import { post } from "./api.js";
import { byId, plural } from "./dom.js";
import { attempt, setFailure, toast } from "./messages.js";
import { go } from "./router.js";
import { emptyClasses, setState } from "./state.js";

const history = []; // This tab's own changes, so that it never undoes another tab's.
let saving = false;

/** One change at a time: a key that is pressed meanwhile was meant for an image that is not shown yet. */
async function send(path, body) {
  if (saving) return null;
  saving = true;
  let reply = null;
  await attempt(async () => (reply = await post(path, body)));
  saving = false;
  if (reply) {
    setFailure("action", "");
    setState(reply.state);
  }
  return reply;
}

/** `inverse` gives the request that takes the change back, and `onUndo` lets the view show its images again. */
async function change(path, body, text, inverse, onUndo) {
  const place = location.hash;
  const reply = await send(path, body);
  if (!reply) return false;
  history.push({ text, request: inverse(reply), onUndo, place });
  byId("undo").disabled = false;
  return true;
}

const undoRequest = (reply) => ["undo", { change: reply.change }];

/** `answers` are pairs of an image's number and a name. Resolves to whether they are saved. */
export function saveAnswers(answers, onUndo) {
  const text = answers.length === 1 ? `the answer ${answers[0][1]}` : plural(answers.length, "answer");
  return change("answers", { answers, new: [...emptyClasses] }, text, undoRequest, onUndo);
}

export function rename(old, name) {
  return change("rename", { old, new: name }, `${old} becoming ${name}`, undoRequest);
}

export function keepLabel(image) {
  return change("keep", { image, kept: true }, "keeping a label", () => ["keep", { image, kept: false }]);
}

export function skipCheck(image) {
  const inverse = () => ["checks/skip", { image, skipped: false }];
  return change("checks/skip", { image, skipped: true }, "skipping a check", inverse);
}

/** Takes back the last change, and returns to the view in which it was made. */
export async function undo() {
  const last = history.at(-1);
  if (!last || !(await send(...last.request))) return;
  history.pop();
  byId("undo").disabled = !history.length;
  last.onUndo?.();
  toast(`Undid ${last.text}`);
  go(last.place);
}
