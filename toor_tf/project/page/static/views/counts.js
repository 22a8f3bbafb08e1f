// How many images each class has, in the whole pool or in its parts, and how far the model can be trusted.

import { address, get } from "../api.js";
import { button, el, heading, number, plural } from "../dom.js";
import { go, link, show } from "../router.js";
import { isSharp, movementText } from "../sparkline.js";
import { chip, colourOf, state } from "../state.js";
import { activity } from "./activity.js";
import { GOOD_START, beginAfresh, noClasses, outdatedText } from "./check.js";

const percent = (share, round) => round(100 * share);
const range = ({ low, high }) => `${number(low)} to ${number(high)}`;
const column = (title, note) => el("th", { scope: "col" }, title, note && el("small", {}, note));
const foundText = ({ found, distinct }) =>
  `${plural(found, "find")}${distinct < found ? `, ${number(distinct)} distinct` : ""}`;

/** An estimate has no more digits than its range can bear. */
function estimateText({ estimate, low, high }) {
  if (low === high) return `exactly ${number(low)}`;
  const step = 10 ** Math.max(0, Math.floor(Math.log10((high - low) / 5)));
  return `about ${number(Math.min(high, Math.max(low, Math.round(estimate / step) * step)))}`;
}

function estimateCell(row, ...more) {
  if (row.estimate === null) return el("td", {}, el("span.muted", {}, range(row)), more);
  return el(
    "td",
    {},
    el("b", {}, estimateText(row)),
    row.low < row.high && el("span.range", {}, range(row)),
    more,
  );
}

/** The same figures of a row's visits. */
const visitsOf = (row) => ({ estimate: row.visits_estimate, low: row.visits_low, high: row.visits_high });
const hasVisits = (rows) => rows.some((row) => "visits_low" in row);
const foundVisits = (row) => el("small", {}, plural(row.visits_found, "find"));

/** The class's images in the `head` or the `tail`. */
function sideCell(row, side) {
  const [estimate, low, high] = ["estimate", "low", "high"].map((figure) => row[`${side}_${figure}`]);
  if (low === null) return el("td.muted", {}, "not known");
  const size = side === "head" ? row.found_at_draw : row.images - row.found_at_draw;
  const open = low ? range({ low, high }) : `at most ${number(high)}`;
  const text = low === high ? `exactly ${number(low)}` : open;
  const title = estimate !== null && estimateText({ estimate, low, high });
  return el("td", { title }, text, el("small", {}, `of ${plural(size, "image")}`));
}

function rateCell(row, rate) {
  if (row[rate] === null) return el("td.muted", {}, "not known");
  const [low, high] = [percent(row[`${rate}_low`], Math.floor), percent(row[`${rate}_high`], Math.ceil)];
  const isExact = row[`${rate}_low`] === row[`${rate}_high`];
  const bar = el("span.bar", {
    style: { "--low": `${low}%`, "--high": `${high}%`, "--value": `${100 * row[rate]}%` },
  });
  return el("td", {}, isExact ? `${percent(row[rate], Math.round)}%` : `${low} to ${high}%`, bar);
}

function findsCell(row, trend) {
  return el(
    "td.finds",
    {},
    el("span.muted", {}, number(row.found), row.distinct < row.found && `, ${number(row.distinct)} distinct`),
    el(isSharp(trend) ? "small.warn" : "small", {}, movementText(trend)),
  );
}

function wholePool(rows) {
  const line = ({ name, trend }) => {
    const row = rows.find((each) => each.class === name);
    return (
      row &&
      el(
        "tr",
        { style: { "--class": colourOf(name) } },
        el("th", { scope: "row" }, el("a", { href: link("review", { name }) }, chip(name))),
        hasVisits(rows) &&
          (row.checks || row.visits_low === row.visits_high
            ? estimateCell(visitsOf(row), foundVisits(row))
            : el("td.muted", {}, `at least ${number(row.visits_low)}`, foundVisits(row))),
        row.checks || row.low === row.high
          ? estimateCell(row, el("small", {}, `${plural(row.checked, "check")} met it`))
          : el("td.muted", {}, `at least ${number(row.low)}`),
        sideCell(row, "head"),
        sideCell(row, "tail"),
        rateCell(row, "precision"),
        rateCell(row, "recall"),
        findsCell(row, trend),
      )
    );
  };
  const source = state.unanswered ? "from the checks" : "from your answers";
  const header = [
    column("Class"),
    hasVisits(rows) && column("Visits", "that show it"),
    column(hasVisits(rows) ? "Frames" : "True count", source),
    column("Head", "among the finds"),
    column("Tail", "among the rest"),
    column("Precision", "finds that are right"),
    column("Recall", "share that is found"),
    column("Finds now", state.unanswered ? "the model's guess" : "by your answers"),
  ];
  const body = el("tbody", {}, state.classes.map(line));
  return el(hasVisits(rows) ? "table.visits" : "table", {}, el("thead", {}, el("tr", {}, header)), body);
}

function byPart(rows, by) {
  const parts = new Map();
  for (const row of rows) parts.set(row.part, (parts.get(row.part) ?? new Map()).set(row.class, row));
  const names = state.classes
    .map(({ name }) => name)
    .filter((name) => rows.some((row) => row.class === name));
  const withVisits = hasVisits(rows);
  const line = ([part, byClass]) => {
    const cells = names.map((name) => byClass.get(name));
    const checks = Math.max(...cells.map((row) => row.checks));
    const visits = withVisits ? `${plural(cells[0].visits, "visit")}, ` : "";
    const size = el("small", {}, `${plural(cells[0].images, "image")}, ${visits}${plural(checks, "check")}`);
    return el(
      "tr",
      {},
      el("th", { scope: "row" }, part, size),
      cells.map((row) => [
        withVisits && estimateCell(visitsOf(row), foundVisits(row)),
        estimateCell(row, el("small", {}, foundText(row))),
      ]),
    );
  };
  const header = el(
    "tr",
    {},
    column(by),
    names.map((name) => el("th", { scope: "col", colspan: withVisits && 2 }, chip(name))),
  );
  const pair = () => ["visits", "frames"].map((unit) => el("th.muted", { scope: "col" }, unit));
  const units = withVisits && el("tr", {}, el("td"), names.map(pair));
  return el("table.parts", {}, el("thead", {}, header, units), el("tbody", {}, [...parts].map(line)));
}

/** What the figures rest on. */
function basis({ done, skipped }) {
  if (!state.unanswered) return "Every image has your answer.";
  if (!done && !skipped) return "Only checks can count a class.";
  const skips = skipped ? `, and allow for any answer to the ${number(skipped)} that you skipped` : "";
  return `Ranges are 95% intervals from ${plural(done, "check")}${skips}.`;
}

function footer(counts, by) {
  if (!state.unanswered && !counts.partsLeftOut) return null;
  const sentences = [
    by
      ? "A part with few checks gets a wide range and no estimate. The finds are the model's guess."
      : "Head, tail, precision and recall go by the finds of the model as it was when the checks were drawn.",
    counts.partsLeftOut && `The ${plural(counts.partsLeftOut, "smallest part")} are only in the download.`,
    outdatedText(counts),
  ];
  const text = counts.done
    ? sentences.filter(Boolean).join(" ")
    : `About ${GOOD_START} checks, a screenful at a time, give each class an estimate of its true count, with a range.`;
  const check = el(
    `a.button${counts.done < GOOD_START ? ".primary" : ""}`,
    { href: link("check") },
    counts.done ? "Check more" : "Begin checking",
  );
  return el(
    "footer",
    {},
    el("span.muted", {}, text),
    Boolean(counts.skipped || (counts.done && outdatedText(counts))) &&
      button("", "Begin a new round", null, beginAfresh),
    check,
  );
}

/** `by` and `and` name up to two ways to divide the pool. */
export async function countsView({ by = "", and = "", distinct = "0", focus }) {
  if (!state.classes.length) return noClasses("count it");
  const { revision } = state;
  const divisions = by ? [...new Set([by, and].filter(Boolean))] : [];
  const query = [...divisions.map((name) => ["by", name]), ["distinct", distinct]];
  const counts = await get("counts", query);
  const change = (changes) => go(link("counts", { by, and, distinct, ...changes }), { replace: true });
  const select = (field, chosen, label, names, text) =>
    el(
      "select",
      { "aria-label": label, onchange: (event) => change({ [field]: event.target.value, focus: field }) },
      ["", ...names].map((value) => el("option", { value, selected: value === chosen }, text(value))),
    );
  const others = counts.divisions.filter((name) => name !== by);
  const controls = {
    by: select("by", by, "Parts", counts.divisions, (name) => (name ? `By ${name}` : "The whole pool")),
    and: select("and", and, "Second division", others, (name) =>
      name ? `And by ${name}` : "And by nothing else",
    ),
    distinct: el("input", {
      type: "checkbox",
      checked: distinct === "1",
      onchange: (event) => change({ distinct: Number(event.target.checked), focus: "distinct" }),
    }),
  };
  const copies = state.distinct < state.images ? `, ${number(state.distinct)} of them distinct` : "";
  const top = heading(
    "How many are there?",
    `${plural(state.images, "image")}${copies}. ${basis(counts)}`,
    Boolean(copies) && el("label", {}, controls.distinct, " Count copies once"),
    counts.divisions.length > 0 && controls.by,
    Boolean(by) && others.length > 0 && controls.and,
    el("a.button", { href: address("counts.csv", query), download: "counts.csv" }, "Download"),
  );
  const notes = counts.notes.map((note) => el("p.caveat", {}, note));
  const table = el(
    "div.sheet",
    { tabindex: 0, role: "region", "aria-label": "Counts" },
    by ? byPart(counts.rows, divisions.join(" and ")) : wholePool(counts.rows),
    !by && counts.hasTimes && activity(distinct, hasVisits(counts.rows)),
  );
  return {
    element: el("div.view", {}, top, notes, el("div.body", {}, table), footer(counts, by)),
    focus: () => (controls[focus]?.focus(), controls[focus]),
    update: () => (counts.isBehind || revision !== state.revision) && !state.ranking && show(),
  };
}
