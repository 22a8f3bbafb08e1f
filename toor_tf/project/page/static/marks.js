// Marks on images that are not saved as answers yet. They outlive their grid, a reload and a renaming.
//
// A mark has a `label`: an answer, TICKED, or null to leave the image unanswered. `was` is the image's answer
// when it was marked. A strike has a `scope`, the label that it speaks against. A strike is `settled` once the
// rest of its group has been named: nothing of it is left to save, but that class's review starts with it.

import { cardsOf } from "./api.js";
import { byId, el, fill, plural, tabStore } from "./dom.js";
import { notify } from "./messages.js";
import { current, link } from "./router.js";

/** The label of an image that is to get the name that its screenful is given. */
export const TICKED = true;

const store = tabStore("marks");
const marks = new Map(store.read());

export const markOf = (id) => marks.get(id);
export const pendingIds = () => [...marks].filter(([, mark]) => !mark.settled).map(([id]) => id);

export function drawPending() {
  const count = pendingIds().length;
  const box = byId("pending");
  box.hidden = !count;
  fill(box, el("a", { href: link("marks") }, `${plural(count, "mark")} not saved yet`));
}

/** Takes pairs of an image's number and its mark or undefined, and returns the pairs that restore the old. */
export function putMarks(pairs) {
  const before = pairs.map(([id]) => [id, marks.get(id)]);
  for (const [id, mark] of pairs) {
    if (mark) marks.set(id, mark);
    else marks.delete(id);
  }
  store.write([...marks]);
  drawPending();
  current.onMarks?.();
  return before;
}

/** Returns what `putMarks` does. */
export function renameInMarks(old, name) {
  const renamed = (mark) =>
    Object.fromEntries(Object.entries(mark).map(([field, value]) => [field, value === old ? name : value]));
  const affected = [...marks].filter(([, mark]) => Object.values(mark).includes(old));
  return putMarks(affected.map(([id, mark]) => [id, renamed(mark)]));
}

/** An answer that is newer than an image's mark takes its place. */
export function dropOvertaken(cards) {
  const overtaken = cards.filter(({ id, answer }) => marks.has(id) && marks.get(id).was !== answer);
  if (!overtaken.length) return;
  const lost = overtaken.filter(({ id, answer }) => !marks.get(id).settled && marks.get(id).label !== answer);
  putMarks(overtaken.map(({ id }) => [id, undefined]));
  if (lost.length)
    notify(
      `Dropped the marks of ${plural(lost.length, "image")} that got another answer after being marked.`,
    );
}

/** Compares all marks with the saved answers. `isCalm` says whether this tab has no change on its way. */
export async function checkMarks(isCalm) {
  const asked = new Map(marks);
  const cards = await cardsOf([...asked.keys()]).catch(() => []); // The state's loop reports a lost command.
  if (isCalm()) dropOvertaken(cards.filter(({ id }) => marks.get(id) === asked.get(id)));
}

addEventListener("beforeunload", (event) => pendingIds().length && event.preventDefault());
