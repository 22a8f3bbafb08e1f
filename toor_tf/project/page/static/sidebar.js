// The classes with the number of their finds, and the advice on what to do next.

import { picture } from "./api.js";
import { byId, el, kbd, number, plural, refill } from "./dom.js";
import { current, link } from "./router.js";
import { isSharp, movementText, sparkline } from "./sparkline.js";
import { classes, colourOf, state } from "./state.js";
import { GOOD_START } from "./views/check.js";

let drawn = "";

function row(name, key, example, note, line, found) {
  const isCurrent = ["review", "similar"].includes(current.name) && current.query.name === name;
  return el(
    "li",
    { style: { "--class": colourOf(name) } },
    el(
      "a",
      { href: link("review", { name }), "data-key": name, "aria-current": isCurrent && "true", title: name },
      key ? kbd(key) : el("span"),
      example === undefined
        ? el("span.example")
        : el("img.example", { src: picture(example), alt: "", loading: "lazy" }),
      el("b", {}, name),
      el("span.found", {}, found === null ? "…" : number(found)),
      el("span.note", {}, note, line),
    ),
  );
}

function classRow({ name, key, examples, answered, found, trend }) {
  const sharp = trend?.movement === "jumped" ? "▲ jumped" : "▼ fell";
  const note = isSharp(trend) ? el("small.warn", {}, sharp) : el("small", {}, `${number(answered)} labeled`);
  return row(name, key, examples[0], note, trend && sparkline(trend.points, 48, 16), found);
}

/** A title, and the sentences below it. */
function advice() {
  const to = (text, ...place) => el("a", { href: link(...place), "data-key": text }, text);
  const total = state.classes.length;
  if (!total && state.waiting.length) {
    const byName = state.words.isOn ? "" : " Or tick “Names teach” to find them by their names.";
    return ["Start here", to("Answer", "answer"), ` an image of each class.${byName}`];
  }
  if (!total) {
    const group = to("group of look-alikes", "groups");
    return ["Start here", "Name a ", group, ", or search by words, to make your first class."];
  }
  if (!state.unanswered)
    return [
      "Every image has an answer",
      "The ",
      to("counts", "counts"),
      " are your own. You can ",
      to("export", "export"),
      ".",
    ];
  const sharp = state.classes.find((each) => isSharp(each.trend));
  if (sharp) {
    const review = to("Review it", "review", { name: sharp.name, stop: "cut" });
    return ["Worth a look", el("b", {}, sharp.name), ` ${movementText(sharp.trend)}. `, review, "."];
  }
  if (state.classes.every((each) => each.trend.movement === "early")) {
    const goal = ` each class. Stop when the finds stay steady for ${plural(state.window, "answer")}.`;
    return [
      "How to go on",
      to("Answer", "answer"),
      " a few dozen images, then ",
      to("review", "review"),
      goal,
    ];
  }
  const steady = state.classes.filter((each) => each.trend.movement === "steady").length;
  if (steady < total) {
    const counts = `${steady} of ${plural(total, "class", "classes")} held steady lately. `;
    return ["Still learning", counts, to("See how they moved", "counts"), "."];
  }
  if (state.checks < GOOD_START) {
    return [
      "The finds are steady",
      "They may still be only part of each class. ",
      to("Check a sample", "check"),
      " to count it.",
    ];
  }
  return [
    "The finds are steady",
    to("See what the checks say", "counts"),
    ", and export if that is good enough.",
  ];
}

export function drawSidebar() {
  const facts = JSON.stringify([
    classes(),
    state.unknown,
    state.checks,
    state.unanswered,
    state.words.isOn,
    current.name,
    current.query?.name,
  ]);
  byId("classes").classList.toggle("behind", state.ranking);
  if (facts === drawn) return;
  drawn = facts;
  const { name, answered, found } = state.unknown;
  const unknown = row(name, "U", undefined, el("small", {}, `${number(answered)} answered`), null, found);
  byId("tally-title").textContent = state.unanswered ? "Model's finds" : "Answered";
  refill(byId("classes"), classes().map(classRow), unknown);
  const [title, ...sentences] = advice();
  refill(byId("advice"), el("h3", {}, title), el("p", {}, sentences));
  byId("advice").classList.toggle(
    "warning",
    state.classes.some((each) => isSharp(each.trend)),
  );
}
