// The project's state as the command last gave it, and the classes with their keys and colours.

import { el } from "./dom.js";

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

export const state = { ready: false, classes: [] };

/** Classes that were named in this tab and have no image yet. The answers file can't hold those. */
export const emptyClasses = new Set();

export const onState = (listener) => listeners.push(listener);

/** A state that was overtaken on its way is dropped. */
export function setState(fresh) {
  if (fresh.serial < state.serial) return;
  Object.assign(state, fresh);
  for (const { name } of state.classes) emptyClasses.delete(name);
  listeners.forEach((listener) => listener());
}

export function addClass(name) {
  emptyClasses.add(name);
  setState(state);
}

export function classes() {
  const empty = [...emptyClasses].map((name) => ({
    name,
    examples: [],
    answered: 0,
    found: 0,
    isEmpty: true,
  }));
  return [...state.classes, ...empty].map((each, at) => ({ ...each, key: KEYS[at] }));
}

export const classNamed = (name) => classes().find((each) => each.name === name);

/** The answer that this key gives, if it gives one. */
export function answerOfKey(key) {
  return key === "u" ? state.unknown.name : classes().find((each) => each.key === key)?.name;
}

export function colourOf(name) {
  const at = classes().findIndex((each) => each.name === name);
  return at < 0 ? UNKNOWN_COLOUR : COLOURS[at % COLOURS.length];
}

/** A class's name on its colour. */
export const chip = (name) => el("span.chip", { style: { "--class": colourOf(name) }, title: name }, name);
