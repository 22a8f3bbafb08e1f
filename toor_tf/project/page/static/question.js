// One large image beside a button for each class. The views Answer and Doubts ask this way.

import { picture } from "./api.js";
import { saveAnswers } from "./changes.js";
import { button, el, fill, kbd, refill } from "./dom.js";
import { toast } from "./messages.js";
import { pickerKeys } from "./picker.js";
import { focusView } from "./router.js";
import { appears, photo, whyUnseen } from "./seen.js";
import { answerOfKey, classes, colourOf, state } from "./state.js";
import { scene } from "./subject.js";
import { moreLike, openViewer } from "./viewer.js";
import { visitStrip } from "./visit.js";

const MOST_IN_ONE_COLUMN = 9;

export function preload(images) {
  const sizes = state.hasBoxes ? ["large", "subject"] : ["large"];
  for (const { id } of images) for (const size of sizes) new Image().src = picture(id, size);
  for (const { id } of images[0]?.frames ?? []) new Image().src = picture(id);
}

/**
 * `give(shown, name)` saves an answer and `skip(shown)` goes on without one. `shown` has the `card` that was asked
 * and the large `element`, and `give` also gets the card and the element of each image that is `covered`.
 * `answered(card)` is told of a last answer that was saved here or in the viewer, and `comeBack(card)` of its undoing.
 */
export function question({ give, skip, answered, comeBack }) {
  let shown = {};
  let offered = {};
  let isBusy = false;
  let usesPointer = false; // Then the list must not scroll away from under it.
  let drawn = "";
  const frame = el("div.frame");
  const stage = el("div.stage", {}, frame);
  const choices = el("div.choices");

  async function act(action) {
    if (isBusy) return toast("Not saved: the next image had not appeared yet.");
    isBusy = true;
    await action();
    isBusy = false;
    // Or Enter would press the same button again.
    if (!document.querySelector("dialog[open]")) focusView();
  }

  /** One frame's answer ends the question only if no other frame is left. */
  const noteAnswer = (card) => shown.visit?.note(card) || answered(card);

  async function giveOneFrame({ card }, covered, name) {
    const reply = await saveAnswers([{ ...covered, name }], { onUndo: () => comeBack(card) });
    if (reply) await noteAnswer(reply.conflicts[0] ?? { id: covered.card.id, answer: name });
  }

  function answer(name, about = shown) {
    const covered = about.visit?.covered(about.element) ?? [about];
    return act(() =>
      about.visit?.isAlone() ? giveOneFrame(about, covered[0], name) : give({ ...about, covered }, name),
    );
  }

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
    const card = await openViewer(about.id, { onUndo: () => comeBack(about.card) });
    if (card && about === shown) act(() => noteAnswer(card));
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
    function show({ id }) {
      shown = { ...shown, id, element: photo(id, "large", { alt: "The image to answer", onclick: open }) };
      fill(frame, scene(shown.element));
    }
    shown.visit?.element.remove();
    const visit = card.frames ? visitStrip(card, show) : show(card);
    Object.assign(shown, { card, visit });
    if (visit) stage.append(visit.element);
    offer(null);
  }

  const keys = {
    enter: takeGuess,
    s: () => act(() => skip(shown)),
    o: open,
    m: () => moreLike(shown.id),
    "/": () => pick("/"),
    n: () => pick("n"),
  };
  const newClass = button("", "New class", "N", keys.n);
  const element = el(
    "div.question",
    {},
    stage,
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
  const keyFor = (key) =>
    answerOfKey(key) ? () => answer(answerOfKey(key)) : (keys[key] ?? shown.visit?.keys[key]);
  return { element, ask, offer, update, keys: (key) => element.isConnected && keyFor(key) };
}
