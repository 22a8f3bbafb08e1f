// One class's ranking, a screenful at a time, from the surest find to the near misses beyond the cut.

import { get } from "../api.js";
import { addClass, remember, removeClass, rename } from "../changes.js";
import { button, confirmed, el, fill, heading, nothing, number, plural } from "../dom.js";
import { grid } from "../grid.js";
import { toast } from "../messages.js";
import { chooseName } from "../picker.js";
import { go, link, show } from "../router.js";
import { classNamed, classes, savedClasses, state } from "../state.js";
import { SCREENFUL } from "../tiles.js";
import { askForDescription, turnWordsOn, wordsRemark } from "../words.js";

const STOPS = {
  surest: ["Surest", "Click those that are wrong, then confirm. Or go to the cut."],
  cut: ["At the cut", "Answers teach most here. Click to tick or strike out, then confirm."],
  beyond: ["Near misses", "The model passed these over. Tick those that belong, then confirm."],
  answered: ["Labeled", "Your labels and answers, the newest first. Click to correct."],
  earlier: ["Once unknown", "Answered before this class existed. Tick any of it."],
};
const last = { name: null, stop: "surest" };

function mergeIsWanted(old, name) {
  const labeled = plural(classNamed(old)?.answered ?? 0, "labeled image");
  const text = `${old} stops being a class, and ${name} takes its ${labeled}. Z undoes it until this page is reloaded.`;
  return name === state.unknown.name
    ? confirmed(`Drop ${old}?`, text, "Drop the class")
    : confirmed(`Merge ${old} into ${name}?`, text, "Merge");
}

async function renameOrMerge(old) {
  const others = savedClasses()
    .map((each) => each.name)
    .filter((name) => name !== old);
  const chosen = await chooseName({
    title: `Rename or merge ${old}`,
    names: [...others, state.unknown.name],
    prefersNew: true,
    describe: ({ name, isNew }) =>
      isNew ? "Rename to" : name === state.unknown.name ? "Drop it, and call its images" : "Merge into",
    note: "This changes the project, and never your own folders. Z undoes it.",
  });
  if (!chosen || chosen.name === old) return;
  const merge = !chosen.isNew;
  if (merge && !(await mergeIsWanted(old, chosen.name))) return;
  if (!(await rename(old, chosen.name, { merge }))) return;
  toast(`${old} is now ${chosen.name}`);
  go(link("review", { name: chosen.name }));
}

/** A slider over the finds and as many near misses, whose track changes colour at the cut. */
function slider({ start, total, cut, images }, onchange) {
  const reach = Math.min(total, Math.max(2 * cut, cut + 10 * SCREENFUL, start + SCREENFUL));
  const input = el("input", {
    type: "range",
    min: 0,
    max: Math.max(0, reach - SCREENFUL),
    value: start,
    "aria-label": "Place in the ranking",
    style: { "--cut": `${(100 * cut) / Math.max(reach, 1)}%` },
    onchange: () => onchange(Number(input.value)),
    onkeydown: (event) => {
      const step = { ArrowLeft: -SCREENFUL, ArrowRight: SCREENFUL }[event.key];
      if (!step) return;
      event.preventDefault();
      onchange(Math.max(0, start + step));
    },
  });
  const end = start + images.length;
  let text = `${plural(cut - start, "find")}, ${plural(end - cut, "near miss", "near misses")}`;
  if (end <= cut) text = `Finds ${number(start + 1)} to ${number(end)} of ${number(cut)} unconfirmed`;
  if (start >= cut) text = `Near misses ${number(start - cut + 1)} to ${number(end - cut)}`;
  return el("label.position", {}, input, el("small", {}, text));
}

function stepKeys(name) {
  const names = classes().map((each) => each.name);
  const step = (by) => () =>
    go(link("review", { name: names.at((names.indexOf(name) + by) % names.length) }));
  return names.length ? { ",": step(-1), ".": step(1) } : {};
}

function classButtons(name) {
  async function remove() {
    const { isUnsaved, description } = classNamed(name);
    if (!(await removeClass(name))) return;
    remember(`removing ${name}`, () => addClass(name, { stays: !isUnsaved, description }));
    show();
  }
  const { isUnsaved, hasPhotos } = classNamed(name);
  return [
    !isUnsaved && button("", "Describe", null, () => askForDescription(name)),
    !isUnsaved && button("", "Rename or merge", null, () => renameOrMerge(name)),
    !hasPhotos && button("", "Remove the class", null, remove),
  ];
}

/** It gives way to the class's ranking as soon as there is one. */
function emptyClass(name) {
  const { key, isUnsaved } = classNamed(name);
  const text = `Answer an image with it${key ? `, by the key ${key}` : ""}, or give its name to a group of look-alikes.`;
  const groups = el("a.button", { href: link("groups") }, "Look through the groups");
  const byName = button(".primary", "Find it by its name", null, turnWordsOn);
  const remark = el("p");
  const body = nothing(`${name} has no images yet`, text, byName, groups, classButtons(name));
  body.append(remark);
  function update() {
    byName.hidden = isUnsaved || state.words.isOn;
    fill(remark, isUnsaved ? "It is saved with its first image." : wordsRemark(name));
    if (!classNamed(name)?.isEmpty) show();
  }
  return { element: el("div.view", {}, body), keys: (each) => stepKeys(name)[each], update };
}

export async function reviewView({ name, stop = last.stop, shift = 0 }) {
  const isUnknown = name === state.unknown.name;
  if (!isUnknown && !classNamed(name)) {
    const other = classNamed(last.name) ?? classes()[0];
    return { redirect: other ? link("review", { name: other.name }) : link("groups") };
  }
  if (classNamed(name)?.isEmpty) return emptyClass(name);
  if (isUnknown) stop = "answered";
  else if (!Object.hasOwn(STOPS, stop)) stop = "surest";
  const inRanking = !["answered", "earlier"].includes(stop);
  if (!isUnknown) Object.assign(last, { name, stop: inRanking ? stop : last.stop });

  const screen = await get("class", { name, stop, shift });
  const goTo = (start) =>
    go(link("review", { name, stop, shift: start - (screen.anchor ?? 0) }), { replace: true });
  const shown = screen.images.length
    ? grid({
        screen,
        target: name,
        turn: (step) => goTo(Math.max(0, screen.start + step)),
        onSaved: () => (stop === "cut" ? goTo(screen.anchor) : show()),
        position: inRanking ? slider(screen, goTo) : null,
      })
    : {
        element: nothing(
          "No images here",
          inRanking ? "Every image has an answer." : "None has been answered so.",
        ),
      };

  const tab = ([key, [title]]) =>
    el("a", { href: link("review", { name, stop: key }), "aria-current": key === stop && "true" }, title);
  const stops = Object.entries(STOPS).filter(([key]) => key !== "earlier" || screen.earlier || stop === key);
  const title = el("span");
  const described = classNamed(name)?.description;
  function update() {
    const { found, distinct, description = described, isEmpty } = classNamed(name) ?? {};
    const hasNewWords = description !== described && !state.words.behind.includes(name) && !state.ranking;
    if (isEmpty || (hasNewWords && state.words.isOn)) show();
    const copies = distinct < found ? `, ${number(distinct)} distinct` : "";
    fill(
      title,
      el("span.clipped", { title: name }, name),
      description && el("small.clipped", { title: description }, `“${description}”`),
      Number.isInteger(found) && el("small", {}, `${plural(found, "find")}${copies}`),
    );
  }
  update();
  const top = isUnknown
    ? heading(title, "What you have answered unknown, the newest first. Click an image to give it a class.")
    : heading(
        title,
        STOPS[stop][1],
        el("nav.segments", { "aria-label": "Part of the ranking" }, stops.map(tab)),
        classButtons(name),
      );
  return {
    element: el("div.view", {}, top, shown.element),
    keys: (key) => shown.keys?.(key) ?? stepKeys(name)[key],
    focus: shown.focus,
    onMarks: shown.onMarks,
    update,
  };
}
