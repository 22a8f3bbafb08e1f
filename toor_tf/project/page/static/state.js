// The project's state as the command last gave it, and the classes with their keys and colours.

import { el, tabStore } from "./dom.js";

const KEYS = "1234567890";
const COLOURS = [
  "#3461d1",
  "#c2571a",
  "#15806a",
  "#a23fb0",
  "#b8324f",
  "#0e7da3",
  "#6a7a12",
  "#6a55d6",
  "#96621a",
  "#c23a8a",
];
const UNKNOWN_COLOUR = "#667085";
const listeners = [];

export const state = { ready: false, classes: [], waiting: [] };

const store = tabStore("classes");

/** The numbers of the classes that were named for an answer in this tab, and have no image yet, by name. */
export const emptyClasses = new Map(store.read());

/** A listener is given the pairs of an old and a new name that the state brought. */
export const onState = (listener) => listeners.push(listener);

/** Those that are `waiting` have neither an image nor words, so the model does not know them. */
export const savedClasses = () => [...state.classes, ...state.waiting];

/** A class keeps its number when it is renamed. */
function renamings(before, after) {
  const missingFrom = (others) => (one) => !others.some(({ name }) => name === one.name);
  const added = after.filter(missingFrom(before));
  return before
    .filter(missingFrom(after))
    .map((gone) => [gone.name, added.find(({ number }) => number === gone.number)?.name])
    .filter(([, name]) => name);
}

/** A state that was overtaken on its way is dropped. */
export function setState(fresh) {
  if (fresh.serial < state.serial) return;
  const before = savedClasses();
  Object.assign(state, fresh);
  const renamed = renamings(before, savedClasses());
  for (const { name } of savedClasses()) if (emptyClasses.delete(name)) store.write([...emptyClasses]);
  listeners.forEach((listener) => listener(renamed));
}

/** Without a `number`, the class is removed. */
export function putEmptyClass(name, number) {
  if (number === undefined) emptyClasses.delete(name);
  else emptyClasses.set(name, number);
  store.write([...emptyClasses]);
  setState(state);
}

/** A class's lasting number gives it its place, its key and its colour. */
export function classes() {
  const blank = { examples: [], answered: 0, found: 0, hasPhotos: false, isEmpty: true };
  const unsaved = [...emptyClasses].map(([name, number]) => ({ name, number, isUnsaved: true }));
  const empty = [...state.waiting, ...unsaved].map((each) => ({ ...each, ...blank }));
  const all = [...state.classes, ...empty].sort((one, other) => one.number - other.number);
  return all.map((each) => ({ ...each, key: KEYS[each.number] }));
}

export const classNamed = (name) => classes().find((each) => each.name === name);
/** Whether it is a class that an image or its words have taught the model. */
export const isTaught = (name) => state.classes.some((each) => each.name === name);
export const isAnswer = (name) => name === state.unknown.name || Boolean(classNamed(name));

/** The answer that this key gives, if it gives one. */
export function answerOfKey(key) {
  return key === "u" ? state.unknown.name : classes().find((each) => each.key === key)?.name;
}

export function colourOf(name) {
  const named = classNamed(name);
  return named ? COLOURS[named.number % COLOURS.length] : UNKNOWN_COLOUR;
}

/** A class's name on its colour. */
export const chip = (name) => el("span.chip", { style: { "--class": colourOf(name) }, title: name }, name);
