// Shows the view that the address names, so that the browser's back button and reloading both work.

import { byId, el, fill } from "./dom.js";
import { attempt } from "./messages.js";

const SLOW_MILLISECONDS = 300;
let views = {};
let firstView;
let onShown;
let requested = 0;

/** The view on show: its `name` and `query`, and whichever of `keys`, `focus`, `update` and `onMarks` it has. */
export let current = {};

export function link(name, query = {}) {
  const text = new URLSearchParams(query).toString();
  return `#${name}${text && "?"}${text}`;
}

/** Shows the view again if it is the present one. With `replace`, the back button passes over the old one. */
export function go(hash, { replace = false } = {}) {
  history[replace || hash === location.hash ? "replaceState" : "pushState"](null, "", hash || "#");
  return show();
}

/** A view is an async function from a query to an object with an `element`. */
export async function show() {
  const [name, text] = location.hash.slice(1).split("?");
  if (!Object.hasOwn(views, name)) return go(link(firstView()), { replace: true });
  const mine = ++requested;
  const root = byId("view");
  const query = Object.fromEntries(new URLSearchParams(text));
  current = { name, query }; // Keys do nothing to the old view while the new one loads.
  root.inert = true;
  const slow = setTimeout(() => mine === requested && root.classList.add("waiting"), SLOW_MILLISECONDS);
  let view = { element: el("div") };
  await attempt(async () => (view = await views[name](query)));
  clearTimeout(slow);
  if (mine !== requested) return;
  if (view.redirect) return go(view.redirect, { replace: true });
  current = { name, query, ...view };
  root.classList.remove("waiting");
  fill(root, view.element).inert = false;
  onShown();
  focusView();
}

export function focusView() {
  if (!current.focus?.()) byId("view").focus({ preventScroll: true });
}

/** `first` gives the name of the view to open with. */
export function startRouter(table, first, shown) {
  [views, firstView, onShown] = [table, first, shown];
  addEventListener("hashchange", show);
  return show();
}
