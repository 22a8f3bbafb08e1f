// A screenful of images, each ticked or struck out, that one key confirms.

import { changeMarks, saveAnswers } from "./changes.js";
import { button, el, fill, number, plural } from "./dom.js";
import { TICKED, dropOvertaken, markOf } from "./marks.js";
import { toast } from "./messages.js";
import { chooseClass, pickerKeys } from "./picker.js";
import { show } from "./router.js";
import { hasFailed } from "./seen.js";
import { answerOfKey, classNamed, colourOf, isAnswer, state } from "./state.js";
import { SCREENFUL, tileSheet } from "./tiles.js";

/**
 * With a `target`, each image starts at its answer or else the model's verdict, and confirming answers them all.
 * Without one, the ticked images get a name on confirming, and those that are struck out stay unanswered.
 * With `onlyMarks`, the images show their marks and nothing else.
 *
 * A card that is `ticked` starts so, and one that is asked `again` is saved also if its answer stays.
 * `turn(step)` shows another screenful, and `onSaved(name)` follows a confirmation. `position` stands between
 * the paging buttons, and `proposedName` in the dialog that asks for a name.
 */
export function grid({ screen, target, turn, onSaved, position, proposedName, onlyMarks = false }) {
  const { images, start, total } = screen;
  const ticked = target ?? TICKED;
  dropOvertaken(images);

  function firstLabel(image) {
    if (onlyMarks) return null;
    if (image.ticked) return ticked;
    if (target) return image.answer ?? image.verdict;
    return classNamed(image.answer) ? image.answer : TICKED;
  }

  function struckLabel(image) {
    if (!target) return null;
    return [image.answer, image.verdict].find((name) => name && name !== target) ?? state.unknown.name;
  }

  /** A strike says only what an image is not, so it counts where the image would get that label. */
  function ownMark(image) {
    const mark = markOf(image.id);
    if (!mark || onlyMarks || !mark.scope) return mark;
    const lostItsClass = mark.scope !== TICKED && !isAnswer(mark.scope);
    return lostItsClass || [ticked, firstLabel(image)].includes(mark.scope) ? mark : undefined;
  }

  /** An answer, TICKED, or null for an image that stays as it is. */
  function labelOf(image) {
    const mark = ownMark(image);
    if (hasFailed(photos.get(image))) return null;
    if (!mark) return firstLabel(image);
    if (mark.settled) return mark.scope === target ? struckLabel(image) : null;
    return mark.label === TICKED || isAnswer(mark.label) ? mark.label : null;
  }

  /** The pair for `changeMarks`. A `scope` limits where the mark counts. */
  function marked(image, label, scope) {
    const isNeedless = scope !== undefined && label === firstLabel(image);
    return [image.id, isNeedless ? undefined : { label, scope, was: image.answer }];
  }
  const tick = (image) => marked(image, ticked, target ? null : TICKED);
  const strike = (image) => marked(image, struckLabel(image), ticked);
  const give = (at, name) => changeMarks(`the mark ${name}`, [marked(images[at], name)]);
  const picker = (at) => pickerKeys((name) => give(at, name));

  function toggle(at) {
    const isTicked = labelOf(images[at]) === ticked;
    // An image that was answered unknown has no other label to fall back on, so it must be given one.
    if (onlyMarks || (isTicked && target === state.unknown.name)) picker(at)["/"]();
    else changeMarks(isTicked ? "a strike" : "a tick", [(isTicked ? strike : tick)(images[at])]);
  }

  function toggleAll() {
    const allTicked = images.every((image) => hasFailed(photos.get(image)) || labelOf(image) === ticked);
    changeMarks(allTicked ? "striking out all" : "ticking all", images.map(allTicked ? strike : tick));
    sheet.move(sheet.cursor()); // Or Enter would press that button again, and not confirm.
  }

  const isNews = (image) => labelOf(image) !== null && (image.again || labelOf(image) !== image.answer);

  async function confirm() {
    const news = images
      .filter(isNews)
      .map((card) => ({ card, element: photos.get(card), name: labelOf(card) }));
    if (!news.length) return toast("There is nothing to save here.");
    const unnamed = news.filter(({ name }) => name === TICKED);
    const name = unnamed.length
      ? await chooseClass(`What are these ${plural(unnamed.length, "image")}?`, {
          prefersNew: true,
          proposedName,
        })
      : target;
    if (unnamed.length && !name) return;
    for (const each of unnamed) each.name = name;
    // What was struck out of a group stays unanswered, and starts as struck out when the class is reviewed.
    const struck = unnamed.length ? images.filter((image) => ownMark(image)?.label === null) : [];
    const settled = struck.map(({ id, answer }) => [
      id,
      { label: null, scope: name, was: answer, settled: true },
    ]);
    const needless = images.filter((image) => !isNews(image) && labelOf(image) && ownMark(image));
    const marks = [...settled, ...needless.map(({ id }) => [id, undefined])];
    if (!(await saveAnswers(news, { marks }))) return;
    if (struck.length) toast(`${plural(struck.length, "image")} that you struck out got no answer.`);
    if (element.isConnected) (onSaved ?? show)(name);
  }

  function drawTile(image, at) {
    const [label, mark] = [labelOf(image), ownMark(image)];
    sheet.drawTile(at, {
      text: label === ticked ? "✓" : (label ?? "✕"),
      name: `Image ${start + at + 1}${typeof label === "string" ? `, ${label}` : ""}`,
      colour: label === TICKED ? "var(--accent)" : colourOf(label),
      isChecked: label === ticked,
      isPending: Boolean(mark && !mark.settled),
    });
  }

  function draw() {
    images.forEach(drawTile);
    const numTicked = images.filter((image) => labelOf(image) === ticked).length;
    const numNews = images.filter(isNews).length;
    const allAnswered = images.every((image) => image.answer && !image.again);
    let text = allAnswered ? `Save ${plural(numNews, "change")}` : `Confirm all ${numNews}`;
    if (!target) text = numTicked ? `Name these ${numTicked}…` : `Save ${plural(numNews, "answer")}`;
    confirmButton.firstChild.textContent = numNews ? text : "Nothing to save";
    confirmButton.disabled = !numNews;
    if (!onlyMarks) fill(tally, el("b", {}, `${numTicked} ticked`), `, ${images.length - numTicked} not`);
  }

  const sheet = tileSheet(images, { toggle, picker, draw });
  const { photos } = sheet;
  const [hasEarlier, hasLater] = [start > 0, start + images.length < total];
  const keys = {
    ...sheet.keys,
    pageup: () => hasEarlier && turn(-SCREENFUL),
    pagedown: () => hasLater && turn(SCREENFUL),
    x: onlyMarks ? undefined : toggleAll,
    enter: confirm,
  };
  const tally = el("span.tally", { role: "status" });
  const confirmButton = button(".primary", "", "Enter", confirm);
  const span = `${number(start + 1)} to ${number(start + images.length)} of ${number(total)}`;
  const element = el(
    "div.screenful",
    {},
    sheet.element,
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
      !onlyMarks && button("", "All or none", "X", toggleAll),
      confirmButton,
    ),
  );
  draw();
  return {
    element,
    keys: (key) => (answerOfKey(key) ? () => give(sheet.cursor(), answerOfKey(key)) : keys[key]),
    focus: sheet.focus,
    onMarks: draw,
  };
}
