// The marks that are not saved yet, from all grids, to be saved or discarded.

import { cardsOf } from "../api.js";
import { changeMarks } from "../changes.js";
import { button, el, heading, nothing, plural } from "../dom.js";
import { grid } from "../grid.js";
import { dropOvertaken, pendingIds } from "../marks.js";
import { go, link, show } from "../router.js";
import { SCREENFUL } from "../tiles.js";

function discardAll() {
  const ids = pendingIds();
  const pairs = ids.map((id) => [id, undefined]);
  changeMarks(`discarding ${plural(ids.length, "mark")}`, pairs, { inPlace: false });
  show();
}

export async function marksView({ shift = 0 }) {
  const cards = await cardsOf(pendingIds());
  dropOvertaken(cards);
  const marked = cards.filter(({ id }) => pendingIds().includes(id));
  if (!marked.length) {
    const review = el("a.button.primary", { href: link("review") }, "Review");
    return {
      element: el("div.view", {}, nothing("No mark is waiting", "There is nothing to save.", review)),
    };
  }
  const start = Number(shift) < marked.length ? Number(shift) : 0;
  const shown = grid({
    screen: { images: marked.slice(start, start + SCREENFUL), start, total: marked.length },
    onlyMarks: true,
    turn: (step) => go(link("marks", { shift: Math.max(0, start + step) }), { replace: true }),
  });
  const top = heading(
    "Marks that are not saved yet",
    "Save them as they show, or click one to give it a class. An image with ✕ stays unanswered.",
    button("", "Discard them all", null, discardAll),
  );
  return { ...shown, element: el("div.view", {}, top, shown.element) };
}
