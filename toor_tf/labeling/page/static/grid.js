// A screenful of images, each ticked or struck out, that one key confirms.

import { picture } from "./api.js";
import { saveAnswers } from "./changes.js";
import { button, el, fill, number, plural } from "./dom.js";
import { chooseClass, pickerKeys } from "./picker.js";
import { show } from "./router.js";
import { answerOfKey, classNamed, colourOf, state } from "./state.js";
import { moreLike, openViewer } from "./viewer.js";

export const SCREENFUL = 32;
const COLUMNS = 8;
const TICKED = Symbol("is to get the name that the screenful is given");
const ICONS = {
  open: "M3 8V3h5M13 8v5H8M3 3l4 4M13 13L9 9",
  similar: "M2.5 2.5h4v4h-4zM9.5 2.5h4v4h-4zM2.5 9.5h4v4h-4zM9.5 9.5h4v4h-4z",
};

/** Marks that are not confirmed yet, by image. They outlive the grid, so that looking elsewhere loses none. */
const drafts = new Map();

function iconButton(icon, label, onclick) {
  const svg = el("svg", { viewBox: "0 0 16 16", "aria-hidden": "true" }, el("path", { d: ICONS[icon] }));
  return el("button", { tabindex: -1, title: label, "aria-label": label, onclick }, svg);
}

/**
 * With a `target`, each image starts at its answer or else the model's verdict, and confirming answers them all.
 * Without one, the ticked images get a name on confirming, and those that are struck out stay unanswered.
 *
 * `turn(step)` shows another screenful, and `onSaved()` follows a confirmation. With `again`, answers that
 * do not change are saved too, as having been looked at again. `position` stands between the paging buttons.
 */
export function grid({ screen, target, turn, onSaved, position, again = false }) {
  const { images, start, total } = screen;
  const ticked = target ?? TICKED;
  let cursor = 0;

  function labelOf(image) {
    const draft = drafts.get(image.id);
    const fits = typeof draft === "string" ? draft === state.unknown.name || classNamed(draft) : !target;
    if (drafts.has(image.id) && fits) return draft;
    if (target) return image.answer ?? image.verdict;
    return classNamed(image.answer) ? image.answer : TICKED;
  }

  function struckLabel(image) {
    if (!target) return null;
    return [image.answer, image.verdict].find((name) => name && name !== target) ?? state.unknown.name;
  }

  function mark(at, label) {
    drafts.set(images[at].id, label);
    draw();
  }

  function toggle(at) {
    const isTicked = labelOf(images[at]) === ticked;
    // An image that was answered unknown has no other label to fall back on, so it must be given one.
    if (isTicked && target === state.unknown.name) pickerKeys((name) => mark(at, name))["/"]();
    else mark(at, isTicked ? struckLabel(images[at]) : ticked);
  }

  function toggleAll() {
    const allTicked = images.every((image) => labelOf(image) === ticked);
    images.forEach((image) => drafts.set(image.id, allTicked ? struckLabel(image) : ticked));
    draw();
    move(cursor); // Or Enter would press that button again, and not confirm.
  }

  async function open(at) {
    const name = await openViewer(images[at].id);
    if (!name) return;
    images[at].answer = name;
    drafts.delete(images[at].id);
    draw();
  }

  const isNews = (image) => labelOf(image) !== null && (again || labelOf(image) !== image.answer);

  async function confirm() {
    const news = images.filter(isNews);
    const numNamed = news.filter((image) => labelOf(image) === TICKED).length;
    const name = numNamed
      ? await chooseClass(`What are these ${plural(numNamed, "image")}?`, { prefersNew: true })
      : target;
    if (!news.length || (numNamed && !name)) return;
    const marks = images.filter(({ id }) => drafts.has(id)).map(({ id }) => [id, drafts.get(id)]);
    const answers = news.map((image) => [image.id, labelOf(image) === TICKED ? name : labelOf(image)]);
    if (!(await saveAnswers(answers, () => marks.forEach((each) => drafts.set(...each))))) return;
    marks.forEach(([id]) => drafts.delete(id));
    // What was struck out of a group stays unanswered, and starts as struck out when the class is reviewed.
    marks.filter(([, label]) => label === null).forEach(([id]) => drafts.set(id, state.unknown.name));
    if (element.isConnected) (onSaved ?? show)();
  }

  function move(at, options) {
    if (!tiles[at]) return;
    tiles[cursor].tabIndex = -1;
    cursor = at;
    tiles[at].tabIndex = 0;
    tiles[at].focus(options);
  }

  function tile(image, at) {
    const only = (action) => (event) => {
      event.stopPropagation();
      move(at);
      action();
    };
    return el(
      "div.tile",
      {
        role: "checkbox",
        tabindex: at ? -1 : 0,
        "data-id": image.id,
        onclick: () => toggle(at),
        onfocus: () => at !== cursor && move(at),
        // The pointer moves the cursor, so that a class's key applies to the image under it.
        onpointermove: (event) => (event.movementX || event.movementY) && move(at, { preventScroll: true }),
      },
      el("img", { src: picture(image.id), alt: "", draggable: "false" }),
      el("button.mark", {
        tabindex: -1,
        title: "Give another class",
        onclick: only(pickerKeys((name) => mark(at, name))["/"]),
      }),
      el(
        "div.tools",
        {},
        iconButton(
          "open",
          "Full size (O)",
          only(() => open(at)),
        ),
        iconButton(
          "similar",
          "More like this (M)",
          only(() => moreLike(image.id)),
        ),
      ),
    );
  }

  function draw() {
    images.forEach((image, at) => {
      const label = labelOf(image);
      const text = label === ticked ? "✓" : (label ?? "✕");
      tiles[at].setAttribute("aria-checked", label === ticked);
      tiles[at].setAttribute(
        "aria-label",
        `Image ${start + at + 1}${typeof label === "string" ? `, ${label}` : ""}`,
      );
      tiles[at].style.setProperty("--class", label === TICKED ? "var(--accent)" : colourOf(label));
      tiles[at].querySelector(".mark").textContent = text;
    });
    const numTicked = images.filter((image) => labelOf(image) === ticked).length;
    const numNews = images.filter(isNews).length;
    const allAnswered = !again && images.every((image) => image.answer);
    let text = allAnswered ? `Save ${plural(numNews, "change")}` : `Confirm all ${numNews}`;
    if (!target) text = numTicked ? `Name these ${numTicked}…` : `Save ${plural(numNews, "answer")}`;
    confirmButton.firstChild.textContent = numNews ? text : "Nothing to save";
    confirmButton.disabled = !numNews;
    fill(tally, el("b", {}, `${numTicked} ticked`), `, ${images.length - numTicked} not`);
  }

  const [hasEarlier, hasLater] = [start > 0, start + images.length < total];
  const keys = {
    arrowleft: () => move(cursor - 1),
    arrowright: () => move(cursor + 1),
    arrowup: () => move(cursor - COLUMNS),
    arrowdown: () => move(cursor + COLUMNS),
    home: () => move(0),
    end: () => move(images.length - 1),
    pageup: () => hasEarlier && turn(-SCREENFUL),
    pagedown: () => hasLater && turn(SCREENFUL),
    " ": () => toggle(cursor),
    x: toggleAll,
    o: () => open(cursor),
    m: () => moreLike(images[cursor].id),
    enter: confirm,
    ...pickerKeys((name) => mark(cursor, name)),
  };
  const tiles = images.map(tile);
  const tally = el("span.tally", { role: "status" });
  const confirmButton = button(".primary", "", "Enter", confirm);
  const span = `${number(start + 1)} to ${number(start + images.length)} of ${number(total)}`;
  const element = el(
    "div.screenful",
    {},
    el("div.grid", { role: "group", "aria-label": "Images" }, tiles),
    el(
      "footer",
      {},
      button(".step", "‹", null, keys.pageup, {
        disabled: !hasEarlier,
        "aria-label": "The screenful before",
        title: "PgUp",
      }),
      position ?? el("span.muted", {}, span),
      button(".step", "›", null, keys.pagedown, {
        disabled: !hasLater,
        "aria-label": "The screenful after",
        title: "PgDn",
      }),
      tally,
      button("", "All or none", "X", toggleAll),
      confirmButton,
    ),
  );
  draw();
  return {
    element,
    keys: (key) => (answerOfKey(key) ? () => mark(cursor, answerOfKey(key)) : keys[key]),
    focus: () => (move(cursor), true),
  };
}
