// Each class's counts by hour and over the days, as small plots under the table of counts.

import { get } from "../api.js";
import { el, fill, number } from "../dom.js";
import { attempt } from "../messages.js";
import { chip, colourOf, state } from "../state.js";

const [WIDTH, HEIGHT] = [480, 80];
const MOST_TICKS = { hour: 8, date: 4, month: 6 };
const LEGEND =
  "A dot is the estimate, where there are enough checks for one, and a line is its 95% interval. " +
  "A grey bar is what the model finds.";

let wasOpen = null; // What the person last chose.

/** A series has a class's name, its bars, and the top of its axis. */
function plot([by, unit, parts], [name, bars, top]) {
  const slot = WIDTH / parts.length;
  const y = (count) => HEIGHT * (1 - Math.min(count, top) / top);
  const marks = bars.map(([place, found, estimate, low, high]) => {
    const [left, cx, right] = [0.1, 0.5, 0.9].map((share) => (place + share) * slot);
    const about = estimate === null ? "" : `about ${number(estimate)}, `;
    const count = low === high ? `exactly ${number(low)}` : `${about}${number(low)} to ${number(high)}`;
    return el(
      "g",
      {},
      el("title", {}, `${parts[place]}: ${count} ${high === 1 ? unit.slice(0, -1) : unit}. The model finds ${number(found)}.`),
      el("path.slot", { d: `M${left} 0H${right}V${HEIGHT}H${left}Z` }),
      el("path.found", { d: `M${left} ${y(found)}H${right}V${HEIGHT}H${left}Z` }),
      el("path.interval", { d: `M${cx} ${y(low)}V${y(high)}${high > top ? "m-3 4l3 -4l3 4" : ""}` }),
      estimate !== null && el("circle", { cx, cy: y(estimate), r: Math.min(3.5, Math.max(1.5, slot / 2)) }),
    );
  });
  const step = Math.ceil(parts.length / MOST_TICKS[by]);
  const ticks = parts.map(
    (part, at) => at % step === 0 && el("text.tick", { x: (at + 0.5) * slot, y: HEIGHT + 15 }, part),
  );
  const label = `${unit} by ${by}`;
  return el(
    "figure",
    { style: { "--class": colourOf(name) } },
    el("figcaption", {}, chip(name), el("small", {}, label)),
    el(
      "svg",
      { viewBox: `-40 -8 ${WIDTH + 60} ${HEIGHT + 28}`, role: "img", "aria-label": `${name}: ${label}` },
      el("path.rules", { d: `M0 0H${WIDTH}M0 ${HEIGHT}H${WIDTH}` }),
      [0, top].map((count) => el("text", { x: -6, y: y(count) + 4 }, number(count))),
      marks,
      ticks,
    ),
  );
}

/** It is fetched when it is opened, which it is at first if the pool has visits. */
export function activity(distinct, hasVisits) {
  const content = el("div.plots");
  async function draw() {
    const { panels, notes } = await get("activity", { distinct });
    const plots = ({ name }) =>
      panels.map((panel) => panel[3].filter(([each]) => each === name).map((series) => plot(panel, series)));
    fill(
      content,
      notes.map((note) => el("p.caveat", {}, note)),
      el("p.muted", {}, LEGEND),
      state.classes.map(plots),
    );
  }
  function ontoggle({ target }) {
    wasOpen = target.open;
    if (target.open && !content.hasChildNodes()) attempt(draw);
  }
  const summary = el("summary", {}, "Activity by hour, and over the days");
  return el("details.activity", { open: wasOpen ?? hasVisits, ontoggle }, summary, content);
}
