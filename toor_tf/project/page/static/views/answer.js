// The suggested images, one at a time, each with the other frames of its visit.

import { cardsOf, get, picture } from "../api.js";
import { remember, saveAnswers } from "../changes.js";
import { el, fill, heading, nothing } from "../dom.js";
import { attempt } from "../messages.js";
import { preload, question } from "../question.js";
import { focusView, link, show } from "../router.js";
import { chip, isAnswer, state } from "../state.js";
import { openViewer } from "../viewer.js";

const BATCH = 10; // Images that are taken from one ranking. They are chosen to differ from each other.
const MOST_RECENT = 12;
const skipped = new Set();
let recent = []; // The cards of this tab's last answers, the newest first.
let undone = null; // The image whose answer or skip was just taken back, which is asked first.

async function nextBatch() {
  const { images } = await get("suggestions", { count: BATCH + skipped.size });
  const fresh = images.filter((card) => !(card.frames ?? [card]).some(({ id }) => skipped.has(id)));
  if (!fresh.length) skipped.clear(); // Only skipped images are left, so they get another turn.
  return (fresh.length ? fresh : images).slice(0, BATCH);
}

/** The last answers, as the command has them now. */
function recentStrip() {
  const element = el("div.recent");
  let revision;

  function draw() {
    const reopen = (id) => openViewer(id).then(focusView);
    const item = ({ id, answer }) =>
      el("button", { onclick: () => reopen(id) }, el("img", { src: picture(id), alt: "" }), chip(answer));
    const hint = "Press a class's key, or click it. Your last answers will show here.";
    fill(element, recent.length ? recent.map(item) : el("p.muted", {}, hint));
  }

  async function update() {
    if (revision === state.revision) return;
    const mine = (revision = state.revision);
    const cards = await cardsOf(recent.map(({ id }) => id)).catch(() => []);
    if (mine !== state.revision) return;
    const fresh = (card) => cards.find(({ id }) => id === card.id) ?? card;
    recent = recent.map(fresh).filter(({ answer }) => answer);
    draw();
  }

  function add(card) {
    recent = [card, ...recent.filter(({ id }) => id !== card.id)].slice(0, MOST_RECENT);
    draw();
  }
  return { element, update, add };
}

export async function answerView() {
  const first = undone;
  undone = null;
  const strip = recentStrip();
  const [batch] = await Promise.all([nextBatch(), strip.update()]);
  if (first?.frames) first.frames = await cardsOf(first.frames.map(({ id }) => id));
  const isOther = (card) => !(first.frames ?? [first]).some(({ id }) => id === card.id);
  let queue = first ? [first, ...batch.filter(isOther)] : batch;
  let emptyAt; // The answers' revision when nothing was left to ask.
  let guessing = new AbortController();
  const reason = el("span");
  const body = el("div.body");

  /** The batch is older than the last answers, so each guess is asked for when its image is shown. */
  async function offerGuess(card) {
    const { signal } = (guessing = new AbortController());
    const reply = await get(`guess/${card.id}`, {}, signal).catch(() => null); // The keys work without a guess.
    if (!signal.aborted && isAnswer(reply?.guess))
      asking.offer(reply.guess, new Map([[reply.guess, "the model's guess"]]));
  }

  function draw() {
    guessing.abort();
    if (!queue.length) {
      emptyAt = state.revision;
      fill(reason);
      const exportLink = el("a.button.primary", { href: link("export") }, "Export");
      fill(body, nothing("Every image has an answer", "There is nothing left to ask.", exportLink));
      return;
    }
    const [card, ...coming] = queue;
    fill(reason, `${card.reason}.`);
    if (body.firstChild !== asking.element) fill(body, asking.element);
    asking.ask(card);
    offerGuess(card);
    preload(coming.slice(0, 2));
  }

  /** With `afresh`, the rest of the batch is given up, since another tab is going through the same. */
  async function advance(afresh = false) {
    const [shown, ...rest] = queue;
    queue = afresh ? [] : rest;
    if (!queue.length && !(await attempt(async () => (queue = await nextBatch())))) queue = [shown];
    draw();
  }

  function answered(card, afresh) {
    if (card.answer) strip.add(card);
    return advance(afresh);
  }

  const comeBack = (card) => (undone = card);

  async function give({ card, id, covered }, name) {
    const answers = covered.map((each) => ({ ...each, name }));
    const reply = await saveAnswers(answers, { onUndo: () => comeBack(card) });
    if (reply) await answered(reply.conflicts[0] ?? { id, answer: name }, !reply.saved);
  }

  function skip({ card }) {
    skipped.add(card.id);
    remember("a skip", () => {
      skipped.delete(card.id);
      comeBack(card);
    });
    return advance();
  }

  function update() {
    asking.update();
    strip.update();
    if (!queue.length && emptyAt !== undefined && emptyAt !== state.revision) show();
  }

  const asking = question({ give, skip, answered, comeBack });
  draw();
  return {
    keys: asking.keys,
    update,
    element: el("div.view", {}, heading("What is this?", reason), body, strip.element),
  };
}
