// One large image beside a button for each class. The views Answer, Check and Doubts all ask this way.

import { picture } from "./api.js";
import { button, el, fill, kbd, refill } from "./dom.js";
import { pickerKeys } from "./picker.js";
import { focusView } from "./router.js";
import { answerOfKey, classes, colourOf, state } from "./state.js";
import { moreLike, openViewer } from "./viewer.js";

const MOST_IN_ONE_COLUMN = 9;

export function preload(images) {
  for (const { id } of images) new Image().src = picture(id, "large");
}

/**
 * `give(name)` saves an answer and `skip()` goes on without one. `answered(name)` is told of an answer that was
 * saved in the viewer. A `blind` question offers no way to the model's opinion.
 */
export function question({ give, skip, answered, skipText = "Skip", blind = false }) {
  let asked = {};
  let drawn = "";
  const frame = el("div.frame");
  const choices = el("div.choices");

  async function act(action, ...values) {
    await action(...values);
    if (!document.querySelector("dialog[open]")) focusView(); // Or Enter would press the same button again.
  }

  async function open() {
    const name = await openViewer(asked.id, { blind });
    if (name) act(answered, name);
  }

  function choice({ name, key, examples }) {
    const isGuess = name === asked.guess;
    const remark = asked.remarks?.get(name);
    return el(
      `button.choice${isGuess ? ".guess" : ""}`,
      {
        style: { "--class": colourOf(name) },
        "data-key": name,
        "aria-keyshortcuts": key,
        onclick: () => act(give, name),
      },
      key ? kbd(key) : el("span"),
      el("span.name", {}, el("b", { title: name }, name), remark && el("small", {}, remark)),
      isGuess && kbd("Enter"),
      el(
        "span.examples",
        {},
        examples.map((id) => el("img", { src: picture(id), alt: "", loading: "lazy" })),
      ),
    );
  }

  function update() {
    const all = [...classes(), { name: state.unknown.name, key: "U", examples: [] }];
    const facts = JSON.stringify([asked.id, asked.guess, all.map(({ name, examples }) => [name, examples])]);
    if (facts === drawn) return;
    drawn = facts;
    refill(choices, all.map(choice));
    choices.classList.toggle("many", all.length > MOST_IN_ONE_COLUMN);
    newClass.classList.toggle("primary", all.length === 1);
    choices.querySelector(".guess")?.scrollIntoView({ block: "nearest" });
  }

  /** `guess` is the answer that Enter gives, and `remarks` maps answers to a word that stands beside them. */
  function ask(id, guess, remarks) {
    asked = { id, guess, remarks };
    fill(
      frame,
      el("img", { src: picture(id, "large"), alt: "The image to answer", "data-id": id, onclick: open }),
    );
    update();
  }

  const keys = {
    enter: () => asked.guess && act(give, asked.guess),
    s: () => act(skip),
    o: open,
    ...(blind ? {} : { m: () => moreLike(asked.id) }),
    ...pickerKeys((name) => act(give, name)),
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
        !blind && button("", "More like this", "M", keys.m),
        button("", skipText, "S", keys.s),
      ),
    ),
  );
  const keyFor = (key) => (answerOfKey(key) ? () => act(give, answerOfKey(key)) : keys[key]);
  return { element, ask, update, keys: (key) => element.isConnected && keyFor(key) };
}
