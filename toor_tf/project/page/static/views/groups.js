// Look-alikes: the groups of images that are of no class yet, one such group, and the images near one image.

import { cardsOf, get, picture } from "../api.js";
import { button, el, heading, nothing, plural } from "../dom.js";
import { grid } from "../grid.js";
import { markOf } from "../marks.js";
import { go, link, show } from "../router.js";
import { isTaught, state } from "../state.js";

export const NAMING = "Click those that don't belong, and name the rest. The model then finds more of them.";

export async function groupsView() {
  const { groups } = await get("groups");
  const card = ({ id, size, images }) =>
    el(
      "a.group",
      { href: link("group", { id }) },
      el(
        "span.mosaic",
        {},
        images.map((image) => el("img", { src: picture(image), alt: "", loading: "lazy" })),
      ),
      el("span.caption", {}, el("b", {}, plural(size, "image")), el("span", {}, "Open to name")),
    );
  const cards = groups.map(card);
  const top = state.classes.length
    ? heading(
        "What else is in the pool?",
        "Groups of look-alikes among the images of no class. Open one to make it a class.",
      )
    : heading(
        "What are you looking for?",
        "The pool, in groups of look-alikes. Open one that you want and give it a name, or search by words.",
      );
  const body = cards.length
    ? el("div.groups", {}, cards)
    : nothing("No group is left", "Every image is of one of your classes.");

  function move(across, down) {
    const columns = cards.filter((each) => each.offsetTop === cards[0].offsetTop).length;
    cards[Math.max(0, cards.indexOf(document.activeElement)) + across + down * columns]?.focus();
  }
  const steps = { arrowleft: [-1, 0], arrowright: [1, 0], arrowup: [0, -1], arrowdown: [0, 1] };
  return {
    element: el("div.view", {}, top, body),
    keys: (key) => steps[key] && (() => move(...steps[key])),
    focus: () => (cards[0]?.focus(), cards.length),
  };
}

export function screenView(name, query, screen, top, options) {
  const turn = (step) =>
    go(link(name, { ...query, shift: Math.max(0, screen.start + step) }), { replace: true });
  const shown = grid({ screen, turn, ...options });
  return {
    ...shown,
    element: el("div.view", {}, top, shown.element),
    keys: (key) => (key === "escape" ? () => history.back() : shown.keys(key)),
  };
}

export const backButton = () => button("", "Back", "Esc", () => history.back());

export async function groupView(query) {
  const screen = await get(`groups/${Number(query.id)}`, { shift: query.shift ?? 0 });
  if (!screen.images.length) return { redirect: link("groups") };
  const top = heading(`A group of ${plural(screen.total, "look-alike")}`, NAMING, backButton());
  return screenView("group", query, screen, top, { onSaved: () => go(link("groups")) });
}

/** The class that an image's look-alikes are offered for. What the person said of the image comes first. */
async function likelyClass({ id, name }) {
  const [{ answer, verdict }] = await cardsOf([Number(id)]);
  const said = markOf(Number(id)) ? markOf(Number(id)).label : answer;
  return (said ? [said] : [name, verdict]).find(isTaught);
}

/** The address holds the class as `target`, or says `naming`, so that neither changes with the answers. */
export async function similarView(query) {
  const { id, target, naming } = query;
  const place = (name) => link("similar", isTaught(name) ? { id, target: name } : { id, naming: 1 });
  if (!naming && !isTaught(target)) return { redirect: place(await likelyClass(query)) };
  const screen = await get(`similar/${Number(id)}`, { target: target ?? "", shift: query.shift ?? 0 });
  const lead = target ? `Ticked images are ${target}. Click to tick or strike out, then confirm.` : NAMING;
  const title = [el("img.like", { src: picture(Number(id)), alt: "" }), "More like this"];
  const asNew = target && button("", "Name them anew", null, () => go(place(), { replace: true }));
  const top = heading(title, lead, asNew, backButton());
  if (!screen.images.length)
    return { element: el("div.view", {}, top, nothing("No look-alike is left", "They all have an answer.")) };
  const onSaved = (name) => {
    if (target) return show();
    return name === state.unknown.name ? history.back() : go(place(name), { replace: true });
  };
  return screenView("similar", query, screen, top, { target, onSaved });
}
