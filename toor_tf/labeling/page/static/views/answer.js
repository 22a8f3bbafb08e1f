// The suggested images, one at a time.

import { get, picture } from "../api.js";
import { saveAnswers } from "../changes.js";
import { el, fill, heading, nothing } from "../dom.js";
import { attempt } from "../messages.js";
import { preload, question } from "../question.js";
import { focusView, link } from "../router.js";
import { chip, classNamed, state } from "../state.js";
import { openViewer } from "../viewer.js";

const BATCH = 10; // Images that are taken from one ranking. They are chosen to differ from each other.
const MOST_RECENT = 12;
const skipped = new Set();
let recent = [];
let undone = null; // The image whose answer was just taken back, which is asked first.

async function nextBatch() {
  const { images } = await get("suggestions", { count: BATCH + skipped.size });
  const fresh = images.filter(({ id }) => !skipped.has(id));
  if (!fresh.length) skipped.clear(); // Only skipped images are left, so they get another turn.
  return (fresh.length ? fresh : images).slice(0, BATCH);
}

export async function answerView() {
  const batch = await nextBatch();
  let queue = undone ? [undone, ...batch.filter(({ id }) => id !== undone.id)] : batch;
  undone = null;
  const reason = el("span");
  const body = el("div.body");
  const strip = el("div.recent");

  function drawRecent() {
    const reopen = async (each) => {
      each.name = (await openViewer(each.id)) ?? each.name;
      drawRecent();
      focusView();
    };
    const item = (each) =>
      el(
        "button",
        { onclick: () => reopen(each) },
        el("img", { src: picture(each.id), alt: "" }),
        chip(each.name),
      );
    const hint = "Press a class's key, or click it. Your last answers will show here.";
    fill(strip, recent.length ? recent.slice(0, MOST_RECENT).map(item) : el("p.muted", {}, hint));
  }

  function draw() {
    drawRecent();
    if (!queue.length) {
      fill(reason);
      const exportLink = el("a.button.primary", { href: link("export") }, "Export");
      fill(body, nothing("Every image has an answer", "There is nothing left to ask.", exportLink));
      return;
    }
    const [{ id, verdict, reason: why }, ...coming] = queue;
    const guess =
      state.classes.length && (classNamed(verdict) || verdict === state.unknown.name) ? verdict : null;
    fill(reason, `${why}.`);
    if (body.firstChild !== asking.element) fill(body, asking.element);
    asking.ask(id, guess, new Map([[guess, "the model's guess"]]));
    preload(coming.slice(0, 2));
  }

  async function advance() {
    const [shown, ...rest] = queue;
    queue = rest;
    if (!queue.length && !(await attempt(async () => (queue = await nextBatch())))) queue = [shown];
    draw();
  }

  function answered(name) {
    recent = [{ id: queue[0].id, name }, ...recent];
    return advance();
  }

  async function give(name) {
    const [image] = queue;
    const onUndo = () => {
      undone = image;
      recent = recent.filter(({ id }) => id !== image.id);
    };
    if (image && (await saveAnswers([[image.id, name]], onUndo)) && image === queue[0]) await answered(name);
  }

  function skip() {
    if (!queue.length) return null;
    skipped.add(queue[0].id);
    return advance();
  }

  const asking = question({ give, skip, answered });
  draw();
  return { ...asking, element: el("div.view", {}, heading("What is this?", reason), body, strip) };
}
