// Any image at full size, with its path and its subject's box. It can be answered there, or lead to more like it.

import { get } from "./api.js";
import { saveAnswers } from "./changes.js";
import { button, el, fill, keyOf, modal, plural } from "./dom.js";
import { attempt, lastFailure } from "./messages.js";
import { pickerKeys } from "./picker.js";
import { current, go, link } from "./router.js";
import { photo, whyUnseen } from "./seen.js";
import { answerOfKey, chip, state } from "./state.js";
import { outlined } from "./subject.js";

let isBrightened = false; // It holds for the next image too, since a night has many.

/** Opens the look-alikes of an image. They are offered for the class that is under review, if one is. */
export function moreLike(id) {
  const name = current.query?.name;
  go(link("similar", name && name !== state.unknown.name ? { id, name } : { id }));
}

function facts(details) {
  const said = details.answer
    ? [details.labeled ? "Labeled " : "Answered ", chip(details.answer)]
    : ["No answer yet. The model says ", chip(details.verdict)];
  const copies =
    details.copies > 0 && ` The pool has ${plural(details.copies, "exact copy", "exact copies")} of it.`;
  return [el("p", {}, said, copies), el("code.path", {}, details.path)];
}

/** Resolves to the image's card if it was answered there, or to null. One that `onlyShows` takes no answer. */
export function openViewer(id, { onlyShows = false, onUndo } = {}) {
  return modal(".viewer", "The image at full size", (finish, dialog) => {
    let card = null;
    const about = el("div.words", {}, el("div"), el("p.bad", { role: "alert" }));
    const complain = (text) => fill(about.lastChild, text);

    function zoom() {
      frame.classList.toggle("zoomed");
      frame.querySelector(".box")?.scrollIntoView({ block: "center", inline: "center" });
    }

    function brighten(wanted) {
      isBrightened = frame.classList.toggle("brightened", wanted);
      brightener.setAttribute("aria-pressed", wanted);
    }
    const toggleBrightness = () => brighten(!isBrightened);
    const brightener = button("", "Brighten", "B", toggleBrightness);
    const image = photo(id, "full", { alt: "", onclick: zoom });
    const frame = el("div.frame", { tabindex: 0, autofocus: true, "aria-label": "The image" }, outlined(image));
    brighten(isBrightened);
    // An image that fits the window already is enlarged instead.
    image.addEventListener("load", () => {
      const fitted = Math.min(
        frame.clientWidth,
        (frame.clientHeight * image.naturalWidth) / image.naturalHeight,
      );
      image.style.setProperty("--zoomed", `${Math.max(image.naturalWidth, 2 * fitted)}px`);
    });

    async function describe() {
      if (await attempt(async () => (card = await get(`images/${id}`)))) fill(about.firstChild, facts(card));
      else complain(lastFailure());
    }
    describe();

    async function give(name) {
      const refusal = whyUnseen([image]) || (!card && "Not saved: the image had not loaded yet.");
      if (refusal) return complain(refusal);
      const reply = await saveAnswers([{ card, element: image, name }], { onUndo });
      return reply ? finish(reply.conflicts[0] ?? { ...card, answer: name }) : complain(lastFailure());
    }
    function more() {
      finish();
      moreLike(id);
    }

    const answering = onlyShows ? {} : { m: more, ...pickerKeys(give) };
    const keys = { o: () => finish(), " ": zoom, b: toggleBrightness, ...answering };
    dialog.addEventListener("keydown", (event) => {
      const key = keyOf(event);
      const name = onlyShows ? null : answerOfKey(key);
      const isNative = key === " " && event.target.closest("button");
      if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || isNative || !(name || keys[key]))
        return;
      event.preventDefault();
      if (name) give(name);
      else keys[key]();
    });
    const controls = [
      !onlyShows && [button("", "Answer…", "/", keys["/"]), button("", "More like this", "M", more)],
      brightener,
      button("", "Zoom", "Space", zoom),
      button("", "Close", "Esc", () => finish()),
    ];
    return [frame, el("footer", {}, about, el("div.controls", {}, controls))];
  });
}
