// Look-alikes: the groups of images that are of no class yet, one such group, and the images near one image.

import { get, picture } from "../api.js";
import { button, el, heading, nothing, plural } from "../dom.js";
import { grid } from "../grid.js";
import { go, link, show } from "../router.js";
import { classNamed, state } from "../state.js";

const NAMING = "Click those that don't belong, and name the rest. The model then finds more of them.";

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
        "The pool, in groups of look-alikes. Open one that you want, and give it a name.",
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

function screenView(name, query, screen, top, options) {
  const turn = (step) =>
    go(link(name, { ...query, shift: Math.max(0, screen.start + step) }), { replace: true });
  const shown = grid({ screen, turn, ...options });
  return {
    ...shown,
    element: el("div.view", {}, top, shown.element),
    keys: (key) => (key === "escape" ? () => history.back() : shown.keys(key)),
  };
}

const backButton = () => button("", "Back", "Esc", () => history.back());

export async function groupView(query) {
  const screen = await get(`groups/${Number(query.id)}`, { shift: query.shift ?? 0 });
  if (!screen.images.length) return { redirect: link("groups") };
  const top = heading(`A group of ${plural(screen.total, "look-alike")}`, NAMING, backButton());
  return screenView("group", query, screen, top, { onSaved: () => go(link("groups")) });
}

export async function similarView(query) {
  const screen = await get(`similar/${Number(query.id)}`, { shift: query.shift ?? 0 });
  const target = [screen.like.answer, query.name, screen.like.verdict].find(classNamed);
  const lead = target ? `Ticked images are ${target}. Click to tick or strike out, then confirm.` : NAMING;
  const title = [el("img.like", { src: picture(screen.like.id), alt: "" }), "More like this"];
  const asNew =
    target &&
    !query.naming &&
    button("", "Name them anew", null, () =>
      go(link("similar", { id: query.id, naming: 1 }), { replace: true }),
    );
  const top = heading(title, query.naming ? NAMING : lead, asNew || null, backButton());
  const onSaved = () => (query.naming ? go(link("similar", { id: query.id }), { replace: true }) : show());
  return screenView("similar", query, screen, top, { target: query.naming ? undefined : target, onSaved });
}
