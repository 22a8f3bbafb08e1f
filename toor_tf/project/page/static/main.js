// Puts the page together: the tabs, the keys that work everywhere, and the loop that follows the state.

import { RequestError, get, pause } from "./api.js";
import { remember, removeClass, undo, watchMarks } from "./changes.js";
import { byId, el, fill, keyOf, plural } from "./dom.js";
import { drawPending } from "./marks.js";
import { setFailure, showNotices } from "./messages.js";
import { showOpeningFailure, showProgress } from "./opening.js";
import { chooseName } from "./picker.js";
import { current, focusView, go, link, startRouter } from "./router.js";
import { drawSidebar } from "./sidebar.js";
import { classNamed, classes, onState, setState, state } from "./state.js";
import { toggleFrames } from "./subject.js";
import { answerView } from "./views/answer.js";
import { checkView } from "./views/check.js";
import { countsView } from "./views/counts.js";
import { curvesView } from "./views/curves.js";
import { doubtsView } from "./views/doubts.js";
import { exportView } from "./views/export.js";
import { groupView, groupsView, similarView } from "./views/groups.js";
import { marksView } from "./views/marks.js";
import { reviewView } from "./views/review.js";
import { searchView } from "./views/search.js";
import { drawWords, startWords } from "./words.js";

const TABS = [
  { name: "answer", title: "Answer", key: "a", view: answerView },
  { name: "review", title: "Review", key: "r", view: reviewView },
  { name: "groups", title: "Groups", key: "g", view: groupsView },
  { name: "doubts", title: "Doubts", key: "d", view: doubtsView },
  { name: "check", title: "Check", key: "c", view: checkView },
  { name: "counts", title: "Counts", key: "t", view: countsView },
  { name: "curves", title: "Curves", key: "v", view: curvesView },
  { name: "export", title: "Export", key: "e", view: exportView },
];
const VIEWS = {
  ...Object.fromEntries(TABS.map(({ name, view }) => [name, view])),
  group: groupView,
  similar: similarView,
  search: searchView,
  marks: marksView,
};
const [BUSY_MILLISECONDS, IDLE_MILLISECONDS] = [150, 1500];
const REPEATING_KEYS = /^(arrow|page)/;

function drawFrame() {
  const tab = current.name === "group" ? "groups" : current.name;
  for (const each of byId("tabs").children)
    each.setAttribute("aria-current", each.dataset.name === tab ? "page" : "false");
  fill(byId("tabs").querySelector(".badge"), state.doubts || null);
  const count = state.answers + state.archived;
  const saved = count ? `${plural(count, "answer")} saved` : "No answers yet";
  if (byId("saved").textContent !== saved) fill(byId("saved"), saved).classList.toggle("some", count > 0);
  setFailure("project", state.problem);
  showNotices(state.notices);
  drawSidebar();
  drawWords();
  current.update?.();
}

async function addEmptyClass() {
  const names = classes().map((each) => each.name);
  const describe = (option) => (option.isNew ? "Add the class" : "Review");
  const chosen = await chooseName({
    title: "Name the new class",
    names,
    prefersNew: true,
    describe,
    addsClass: "for good",
  });
  if (chosen?.isNew)
    remember(`adding ${chosen.name}`, () =>
      classNamed(chosen.name)?.hasPhotos === false
        ? removeClass(chosen.name)
        : `Nothing was undone: ${chosen.name} has changed since.`,
    );
  if (chosen) go(link("review", { name: chosen.name }));
}

function onKey(event) {
  const key = keyOf(event);
  const isTyping =
    document.querySelector("dialog[open]") ||
    event.target.closest("dialog, input[type=text]") ||
    event.defaultPrevented;
  const isNative =
    ["enter", " "].includes(key) && event.target.closest("a, button:not(.tile *), input, select");
  if (isTyping || isNative || event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z")) return;
  if (key === "z" && event.shiftKey) return; // Elsewhere that means redo.
  const tab = TABS.find((each) => each.key === key);
  const everywhere = { z: undo, f: () => byId("search").select(), "?": () => byId("help").showModal() };
  const action = current.keys?.(key) || everywhere[key] || (tab && (() => go(link(tab.name))));
  if (!action) return;
  event.preventDefault();
  if (!event.repeat || REPEATING_KEYS.test(key)) action(); // A key that is held down answers one image only.
}

function start() {
  const tab = ({ name, title, key }) =>
    el(
      "a",
      { href: link(name), "data-name": name, "aria-keyshortcuts": key, title: `Key: ${key.toUpperCase()}` },
      title,
      name === "doubts" && el("span.badge"),
    );
  fill(byId("tabs"), TABS.map(tab));
  fill(byId("help-file"), state.file);
  const archived = state.archived
    ? `, of which ${plural(state.archived, "is", "are")} about photos that left the pool`
    : "";
  byId("saved").title = `In ${state.file}${archived}`;
  byId("undo").onclick = undo;
  byId("frames").hidden = !state.hasBoxes;
  byId("frames").onclick = () => {
    toggleFrames();
    focusView(); // Or Enter would press this button again, and not confirm.
  };
  byId("add-class").onclick = addEmptyClass;
  byId("help-button").onclick = () => byId("help").showModal();
  byId("help-close").onclick = () => byId("help").close();
  byId("help").onclose = focusView;
  addEventListener("keydown", onKey);
  byId("opening").hidden = true;
  byId("app").hidden = false;
  watchMarks();
  startWords();
  onState(drawFrame);
  drawPending();
  startRouter(VIEWS, () => (classes().length ? "answer" : "groups"), drawFrame);
  drawFrame();
}

/** Resolves to the failure's text, or to an empty one. */
async function fetchState() {
  try {
    setState(await get("state"));
    return "";
  } catch (error) {
    if (!(error instanceof RequestError)) throw error;
    return error.message;
  }
}

async function follow() {
  for (let failure = await fetchState(); !state.ready; failure = await fetchState()) {
    if (state.problem || failure) showOpeningFailure(state.problem || failure);
    else showProgress(state.step);
    await pause(failure ? IDLE_MILLISECONDS : BUSY_MILLISECONDS);
  }
  start();
  for (let idle = 0; ; idle += BUSY_MILLISECONDS) {
    await pause(BUSY_MILLISECONDS);
    const isBusy =
      state.ranking ||
      state.words.isBusy ||
      Object.values(state.jobs).some((job) => job.status === "running");
    if (idle >= (isBusy && !document.hidden ? 0 : IDLE_MILLISECONDS)) {
      setFailure("connection", await fetchState());
      idle = 0;
    }
  }
}

follow();
