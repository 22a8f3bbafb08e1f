// The frames of a visit, below the one that is shown. One answer covers them, unless it is for that one only.

import { button, el, fill, plural } from "./dom.js";
import { focusView } from "./router.js";
import { hasFailed, photo } from "./seen.js";
import { chip } from "./state.js";

const [FEWEST_COLUMNS, MOST_COLUMNS] = [8, 15];

/**
 * `asked.frames` has the visit's cards in their order. A frame is open while its answer is the one that `asked`
 * came with. `show(card)` puts a frame in the large place.
 */
export function visitStrip(asked, show) {
  const { frames } = asked;
  const isOpen = (card) => card.answer === asked.answer;
  let at;
  let isAlone;

  function select(place) {
    if (!frames[place]) return;
    if (place !== at) show(frames[place]);
    at = place;
    isAlone = !isOpen(frames[at]);
    draw();
  }

  function toggle() {
    isAlone = !isAlone || !isOpen(frames[at]);
    draw();
  }

  function draw() {
    for (const [place, card] of frames.entries()) {
      buttons[place].setAttribute("aria-current", place === at);
      buttons[place].classList.toggle("left-out", isAlone ? place !== at : !isOpen(card));
      fill(buttons[place].lastChild, card.answer && !isOpen(card) && chip(card.answer));
    }
    only.setAttribute("aria-pressed", isAlone);
    const covered = isAlone ? "this frame only" : plural(frames.filter(isOpen).length, "frame");
    fill(words, `Frame ${at + 1} of a visit of ${frames.length}. Your answer is for `, el("b", {}, covered), ".");
  }

  /** The frames that an answer is for, each with the element that has shown it. */
  function covered(large) {
    const all = frames.map((card, place) => ({ card, element: place === at ? large : photos[place] }));
    const isCovered = ({ card, element }) => element === large || (isOpen(card) && !hasFailed(element));
    return isAlone ? [all[at]] : all.filter(isCovered);
  }

  /** Takes note of one frame's answer, and goes on to the next open one. Returns false if there is none. */
  function note({ id, answer }) {
    frames.find((card) => card.id === id).answer = answer;
    const next = frames.findIndex((card, place) => place > at && isOpen(card));
    select(next >= 0 ? next : frames.findLastIndex(isOpen));
    return frames.some(isOpen);
  }

  const clicked = (action) => () => (action(), focusView()); // Or Enter would press the button again.
  const photos = frames.map(({ id }) => photo(id, "tile", { alt: "" }));
  const buttons = photos.map((each, place) =>
    el(
      "button",
      { tabindex: -1, "aria-label": `Frame ${place + 1}`, onclick: clicked(() => select(place)) },
      each,
      el("span"),
    ),
  );
  const columns = Math.max(FEWEST_COLUMNS, Math.ceil(frames.length / Math.ceil(frames.length / MOST_COLUMNS)));
  const words = el("span.muted", { role: "status" });
  const only = button("", "Only this frame", "Space", clicked(toggle));
  const element = el(
    "div.visit",
    {},
    el("div.frames", { style: { "--columns": columns } }, buttons),
    el("div.scope", {}, words, only),
  );
  select(frames.findIndex(({ id }) => id === asked.id));
  const keys = { arrowleft: () => select(at - 1), arrowright: () => select(at + 1), " ": toggle };
  return { element, keys, covered, note, isAlone: () => isAlone };
}
