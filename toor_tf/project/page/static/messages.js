// What the page tells a person: failures, which stay until they are mended, notices, and passing remarks.

import { RequestError } from "./api.js";
import { button, byId, el, fill } from "./dom.js";

const TOAST_MILLISECONDS = 3500;
const failures = { connection: "", action: "", project: "" };
const dismissed = new Set();
let projectNotices = [];
let ownNotice = "";
let noticesShown = "";
let toastTimer;

/** `kind` is a key of `failures`. An empty text takes that failure away. */
export function setFailure(kind, text) {
  if (failures[kind] === text) return;
  failures[kind] = text;
  const shown = Object.values(failures).find(Boolean);
  const close =
    shown && shown === failures.action && button(".quiet", "Close", null, () => setFailure("action", ""));
  fill(byId("failure"), el("span", {}, shown), close || null).hidden = !shown;
}

export const lastFailure = () => failures.action;

/** Runs some requests, and resolves to whether they went through. If not, the page says why. */
export async function attempt(work) {
  try {
    await work();
    return true;
  } catch (error) {
    if (!(error instanceof RequestError)) throw error;
    setFailure("action", error.message);
    return false;
  }
}

/** Says what became of a person's work, until it is closed or the next such notice comes. */
export function notify(text) {
  ownNotice = text;
  dismissed.delete(text);
  showNotices(projectNotices);
}

export function showNotices(notices) {
  projectNotices = notices;
  const open = [...notices, ownNotice].filter((text) => text && !dismissed.has(text));
  if (open.join() === noticesShown) return;
  noticesShown = open.join();
  const dismiss = (text) => {
    dismissed.add(text);
    showNotices(projectNotices);
  };
  const rows = open.map((text) =>
    el(
      "div.notice",
      {},
      el("span", {}, text),
      button(".quiet", "Close", null, () => dismiss(text)),
    ),
  );
  fill(byId("notices"), rows);
}

export function toast(text) {
  const element = fill(byId("toast"), text);
  element.classList.add("shown");
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.classList.remove("shown"), TOAST_MILLISECONDS);
}
