// The tiles of a screenful, and the cursor that the keys apply to. What a tile means is up to its view.

import { el } from "./dom.js";
import { GLANCE, hasFailed, photo } from "./seen.js";
import { state } from "./state.js";
import { tileSize, toggleFrames } from "./subject.js";
import { moreLike, openViewer } from "./viewer.js";

export const SCREENFUL = 32;
const ICONS = {
  open: "M3 8V3h5M13 8v5H8M3 3l4 4M13 13L9 9",
  similar: "M2.5 2.5h4v4h-4zM9.5 2.5h4v4h-4zM2.5 9.5h4v4h-4zM9.5 9.5h4v4h-4z",
  skip: "M5 5.5a3 3 0 1 1 4.5 2.6C8.6 8.7 8 9.2 8 10.5M8 13.5v.01",
};

/** Where the pointer rests, or null if the arrow keys have moved the cursor since. */
let pointer = null;
let lastPlace = [];
let hasMoved = false; // A browser also sends this event when the page changes under a resting pointer.
addEventListener(
  "pointermove",
  ({ clientX, clientY }) => {
    hasMoved = clientX !== lastPlace[0] || clientY !== lastPlace[1];
    if (hasMoved) pointer = lastPlace = [clientX, clientY];
  },
  true,
);

function iconButton(icon, label, onclick) {
  const svg = el("svg", { viewBox: "0 0 16 16", "aria-hidden": "true" }, el("path", { d: ICONS[icon] }));
  return el("button", { tabindex: -1, title: label, "aria-label": label, onclick }, svg);
}

/**
 * `toggle(at)` follows a click on a tile, `picker(at)` gives the keys that choose its class, and `draw()`
 * calls `drawTile` for each. With `skip(at)`, a person can say that they can't tell. An image that is
 * answered in the viewer gets that answer, unless the viewer `onlyShows`.
 */
export function tileSheet(images, { toggle, picker, draw, skip, onlyShows = false }) {
  let cursor = 0;

  async function open(at) {
    const card = await openViewer(images[at].id, { onlyShows });
    if (card) Object.assign(images[at], { answer: card.answer, ticked: false, again: false });
    draw();
  }

  function move(at, options) {
    if (!tiles[at]) return;
    tiles[cursor].tabIndex = -1;
    cursor = at;
    tiles[at].tabIndex = 0;
    tiles[at].focus(options);
  }

  function moveByKey(at) {
    pointer = null;
    move(at);
  }

  /** A new screenful arrives under a pointer that may not move again. */
  function focus() {
    const under = pointer && tiles.indexOf(document.elementFromPoint(...pointer)?.closest(".tile"));
    move(pointer && under >= 0 ? under : cursor);
    return true;
  }

  function tile(image, at) {
    const only = (action) => (event) => {
      event.stopPropagation();
      move(at);
      action();
    };
    const openIt = only(() => open(at));
    const skipIt = only(() => skip(at));
    const findMore = only(() => moreLike(image.id));
    return el(
      "div.tile",
      {
        role: "checkbox",
        tabindex: at ? -1 : 0,
        "data-id": image.id,
        onclick: () => toggle(at),
        onfocus: () => at !== cursor && move(at),
        // The pointer moves the cursor, so that a class's key applies to the image under it.
        onpointermove: () => hasMoved && move(at, { preventScroll: true }),
      },
      photos.get(image),
      el("button.mark", { tabindex: -1, title: "Give another class", onclick: only(picker(at)["/"]) }),
      el(
        "div.tools",
        {},
        skip && iconButton("skip", "Can't tell (S)", skipIt),
        iconButton("open", "Full size (O)", openIt),
        iconButton("similar", "More like this (M)", findMore),
      ),
    );
  }

  function drawTile(at, { text, name, colour, isChecked, isPending }) {
    tiles[at].setAttribute("aria-checked", isChecked);
    tiles[at].setAttribute("aria-label", name);
    tiles[at].classList.toggle("pending", isPending);
    tiles[at].style.setProperty("--class", colour);
    tiles[at].querySelector(".mark").textContent = hasFailed(photos.get(images[at])) ? "not loaded" : text;
  }

  const columns = () => tiles.filter((each) => each.offsetTop === tiles[0].offsetTop).length;
  const keys = {
    arrowleft: () => moveByKey(cursor - 1),
    arrowright: () => moveByKey(cursor + 1),
    arrowup: () => moveByKey(cursor - columns()),
    arrowdown: () => moveByKey(cursor + columns()),
    home: () => moveByKey(0),
    end: () => moveByKey(images.length - 1),
    " ": () => toggle(cursor),
    s: skip && (() => skip(cursor)),
    o: () => open(cursor),
    w: state.hasBoxes && toggleFrames,
    m: () => moreLike(images[cursor].id),
    "/": () => picker(cursor)["/"](),
    n: () => picker(cursor).n(),
  };
  const photoOf = ({ id }) => photo(id, tileSize(), { alt: "", draggable: "false" }, GLANCE.screenful);
  const photos = new Map(images.map((image) => [image, photoOf(image)]));
  for (const each of photos.values()) each.addEventListener("error", draw);
  const tiles = images.map(tile);
  const element = el("div.grid", { role: "group", "aria-label": "Images" }, tiles);
  return { element, photos, keys, focus, move, drawTile, cursor: () => cursor };
}
