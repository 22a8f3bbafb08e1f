// Builds elements. Text always becomes a text node, so a file's or a class's name can't become markup.

const SVG_TAGS = new Set(["svg", "polyline", "circle", "path", "g", "text", "title"]);
const PUNCTUATION = { Comma: ",", Period: ".", Slash: "/" };

/** `spec` is a tag with classes, such as "button.primary". `on…` attributes are listeners. */
export function el(spec, attributes = {}, ...children) {
  const [tag, ...classes] = spec.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.entries(value).forEach((entry) => element.style.setProperty(...entry));
    else element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

/** Replaces the children. Lists are flattened, and null, undefined and false are left out. */
export function fill(element, ...children) {
  const wanted = (child) => child !== null && child !== undefined && child !== false;
  element.replaceChildren(...children.flat(Infinity).filter(wanted));
  return element;
}

/** Like `fill`, but the control that had the focus gets it again, by its `data-key`. */
export function refill(element, ...children) {
  const key = element.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  fill(element, children);
  if (key !== undefined)
    [...element.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key)?.focus();
}

export const byId = (id) => document.getElementById(id);
export const kbd = (key) => el("kbd", { "aria-hidden": "true" }, key);
export const number = (value) => value.toLocaleString("en");
export const plural = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;

/** A button, with the key that does the same. */
export function button(spec, text, key, onclick, attributes = {}) {
  return el(
    `button${spec}`,
    { onclick, "aria-keyshortcuts": key, ...attributes },
    el("span", {}, text),
    key && kbd(key),
  );
}

/** A view's title, a sentence on what to do there, and its controls. */
export function heading(title, lead, ...controls) {
  const words = el("div.words", {}, el("h1", {}, title), el("p.muted", {}, lead));
  return el("div.heading", {}, words, el("div.controls", {}, controls));
}

/** What a view shows when it has no images. */
export function nothing(title, text, ...controls) {
  return el(
    "div.nothing",
    {},
    el("h2", {}, title),
    el("p.muted", {}, text),
    el("div.controls", {}, controls),
  );
}

/** Shows a modal dialog, and resolves to the value that `build`'s callback is given, or to null. */
export function modal(spec, label, build) {
  return new Promise((resolve) => {
    const dialog = el(`dialog${spec}`, { "aria-label": label });
    const finish = (value = null) => {
      dialog.close();
      dialog.remove();
      resolve(value);
    };
    dialog.addEventListener("close", () => finish());
    dialog.addEventListener("mousedown", (event) => event.target === dialog && finish());
    document.body.append(fill(dialog, el("div.inside", {}, build(finish, dialog))));
    dialog.showModal();
  });
}

/** Asks before a step of some weight, and resolves to whether it is wanted. Enter alone declines. */
export function confirmed(title, text, action) {
  return modal(".ask", title, (finish) => [
    el("h2", {}, title),
    el("p", {}, text),
    el(
      "footer",
      {},
      button("", "Cancel", "Esc", () => finish(false), { autofocus: true }),
      button(".primary", action, null, () => finish(true)),
    ),
  ]);
}

/**
 * The key in lower case. A digit counts by its place, since some layouts need Shift for it. So does a letter
 * of another alphabet.
 */
export function keyOf(event) {
  const digit = !event.shiftKey && /^Digit(\d)$/.exec(event.code);
  if (digit) return digit[1];
  const byPlace = /^Key([A-Z])$/.exec(event.code)?.[1] ?? PUNCTUATION[event.code];
  return ((/[^ -~]/.test(event.key) && byPlace) || event.key).toLowerCase();
}

/** A list that this tab keeps through a reload. Images have other numbers, and the address differs, at each start. */
export function tabStore(name) {
  const key = `${name} ${import.meta.url}`;
  try {
    const storage = sessionStorage;
    return {
      read: () => JSON.parse(storage.getItem(key)) ?? [],
      write: (list) => storage.setItem(key, JSON.stringify(list)),
    };
  } catch {
    return { read: () => [], write: () => {} }; // The browser is set to keep nothing for any site.
  }
}
