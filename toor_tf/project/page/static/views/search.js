// The images that some words describe, from which a class is started or extended.

import { get } from "../api.js";
import { button, byId, el, fill, heading, nothing } from "../dom.js";
import { go, link, show } from "../router.js";
import { isTaught, state } from "../state.js";
import { aboutTheDownload, downloadText, prepare, workShown } from "../words.js";
import { NAMING, backButton, screenView } from "./groups.js";

/** The offer of the large model, or its progress. It gives way to the images once that is ready. */
function beforeTheModel(top) {
  const body = el("div.nothing");
  let drawn;

  function update() {
    const { canSearch, hasModel, step, problem } = state.words;
    const facts = JSON.stringify([canSearch, hasModel, step, problem]);
    if (facts === drawn) return;
    drawn = facts;
    if (canSearch) show();
    const offer = !hasModel && [
      el("p", {}, aboutTheDownload()),
      button(".primary", downloadText(), null, () => prepare({ download: true, search: true })),
    ];
    const patience =
      step && el("p.muted", {}, "You can go on answering meanwhile, and search again afterwards.");
    fill(body, workShown({ search: true }) ?? offer, patience);
  }
  if (state.words.hasModel && !state.words.problem) prepare({ search: true });
  return {
    element: el("div.view", {}, top, body),
    update,
    keys: (key) => key === "escape" && (() => history.back()),
  };
}

/** With a `target`, the images are offered for that class. Otherwise the ticked ones get a name. */
export async function searchView(query) {
  const { text = "", target } = query;
  const place = (name) => link("search", isTaught(name) ? { text, target: name } : { text });
  if (target && !isTaught(target)) return { redirect: place() };
  byId("search").value = text;
  const title = el("span.clipped", { title: text }, `“${text}”`);
  const screen = await get("search", query);
  if (!screen.images) {
    return beforeTheModel(heading(title, "Search the pool by words.", backButton()));
  }
  const lead = target ? `Ticked images are ${target}. Click to tick or strike out, then confirm.` : NAMING;
  // The images never change under a person's hand.
  const closer = button("", "Show the closer look", null, () => go(place(target), { replace: true }), {
    hidden: true,
    title: "The large model has now seen the best candidates itself, and ranks them better.",
  });
  const asNew = target && button("", "Name them anew", null, () => go(place(), { replace: true }));
  const top = heading(title, lead, closer, asNew, backButton());
  if (!screen.images.length)
    return { element: el("div.view", {}, top, nothing("No image is left", "They all have an answer.")) };
  return {
    ...screenView("search", query, screen, top, {
      target,
      proposedName: text.replace(/^(an?|the) /i, ""),
      onSaved: (name) => go(place(name), { replace: true }),
    }),
    update: () => (closer.hidden = state.words.closerLooks === screen.closerLooks),
  };
}
