// One large image beside a button for each class. The views Answer and Doubts ask this way.

import { picture } from "./api.js";
import { button, el, fill, kbd, refill } from "./dom.js";
import { toast } from "./messages.js";
import { pickerKeys } from "./picker.js";
import { focusView } from "./router.js";
import { appears, photo, whyUnseen } from "./seen.js";
import { answerOfKey, classes, colourOf, state } from "./state.js";
import { scene } from "./subject.js";
import { moreLike, openViewer } from "./viewer.js";

const MOST_IN_ONE_COLUMN = 9;

export function preload(images) {
  const sizes = state.hasBoxes ? ["large", "subject"] : ["large"];
  for (const { id } of images) for (const size of sizes) new Image().src = picture(id, size);
}

/**
 * `give(shown, name)` saves an answer and `skip(shown)` goes on without one. `shown` has the image's `card` and
 * its `element`. `answered(card)` is told of an answer that was saved in the viewer, and `comeBack(card)` of
 * its undoing.
 */
export function question({ give, skip, answered, comeBack }) {
  let shown = {};
  let offered = {};
  let isBusy = false;
  let usesPointer = false; // Then the list must not scroll away from under it.
  let drawn = "";
  const frame = el("div.frame");
  const choices = el("div.choices");

  async function act(action) {
    if (isBusy) return toast("Not saved: the next image had not appeared yet.");
    isBusy = true;
    await action();
    isBusy = false;
    // Or Enter would press the same button again.
    if (!document.querySelector("dialog[open]")) focusView();
  }

  const answer = (name, about = shown) => act(() => give(about, name));

  function takeGuess() {
    usesPointer = false;
    if (!offered.guess)
      toast(state.classes.length ? "The model has no guess for this image yet." : "Name a class first.");
    else if (whyUnseen([offered.key]) && !whyUnseen([shown.element]))
      toast("Not saved: the guess had only just appeared.");
    else answer(offered.guess);
  }

  /** The name goes to the image that was on the screen when the dialog opened. */
  function pick(key) {
    const about = shown;
    pickerKeys((name) => answer(name, about))[key]();
  }

  async function open() {
    const about = shown;
    const card = await openViewer(about.card.id, { onUndo: () => comeBack(about.card) });
    if (card && about === shown) act(() => answered(card));
  }

  function choice({ name, key, examples }) {
    return el(
      "button.choice",
      {
        style: { "--class": colourOf(name) },
        "data-key": name,
        "aria-keyshortcuts": key,
        onclick: (event) => {
          usesPointer = event.detail > 0;
          answer(name);
        },
      },
      key ? kbd(key) : el("span"),
      el("span.name", {}, el("b", { title: name }, name), el("small")),
      el(
        "span.examples",
        {},
        examples.map((id) => el("img", { src: picture(id), alt: "", loading: "lazy" })),
      ),
    );
  }

  /** The buttons stay, or a guess that arrives in the middle of a click would swallow that. */
  function drawOffer() {
    choices.querySelector("kbd[data-enter]")?.remove();
    for (const each of choices.children) {
      const isGuess = each.classList.toggle("guess", each.dataset.key === offered.guess);
      each.querySelector("small").textContent = offered.remarks?.get(each.dataset.key) ?? "";
      if (isGuess) each.lastChild.before(offered.key);
    }
  }

  function update() {
    const all = [...classes(), { name: state.unknown.name, key: "U", examples: [] }];
    const facts = JSON.stringify(all.map(({ name, key, examples }) => [name, key, examples]));
    if (facts === drawn) return;
    drawn = facts;
    refill(choices, all.map(choice));
    choices.classList.toggle("many", all.length > MOST_IN_ONE_COLUMN);
    newClass.classList.toggle("primary", all.length === 1);
    drawOffer();
  }

  /** `guess` is the answer that Enter gives, and `remarks` maps answers to a word that stands beside them. */
  function offer(guess, remarks) {
    offered = {
      guess,
      remarks,
      key: appears(el("kbd", { "data-enter": true, "aria-hidden": "true" }, "Enter")),
    };
    update();
    drawOffer();
    if (!usesPointer) choices.querySelector(".guess")?.scrollIntoView({ block: "nearest" });
  }

  function ask(card) {
    shown = { card, element: photo(card.id, "large", { alt: "The image to answer", onclick: open }) };
    fill(frame, scene(shown.element));
    offer(null);
  }

  const keys = {
    enter: takeGuess,
    s: () => act(() => skip(shown)),
    o: open,
    m: () => moreLike(shown.card.id),
    "/": () => pick("/"),
    n: () => pick("n"),
  };
  const newClass = button("", "New class", "N", keys.n);
  const element = el(
    "div.question",
    {},
    frame,
    el(
      "div.panel",
      {},
      choices,
      el(
        "div.actions",
        {},
        newClass,
        button("", "Find a class", "/", keys["/"]),
        button("", "Full size", "O", open),
        button("", "More like this", "M", keys.m),
        button("", "Skip", "S", keys.s),
      ),
    ),
  );
  const keyFor = (key) => (answerOfKey(key) ? () => answer(answerOfKey(key)) : keys[key]);
  return { element, ask, offer, update, keys: (key) => element.isConnected && keyFor(key) };
}
