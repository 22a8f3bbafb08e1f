// Each class's precision against its recall. A person chooses a point, and gets the command that ships it.

import { get } from "../api.js";
import { el, fill, heading, nothing, plural } from "../dom.js";
import { link, show } from "../router.js";
import { chip, colourOf, state } from "../state.js";
import { noClasses } from "./check.js";

const [WIDTH, HEIGHT] = [200, 130];
const FORMATS = { "": "SavedModel", onnx: "ONNX", litert: "LiteRT" };
const GRID = [0, 0.5, 1].map((at) => `M0 ${at * HEIGHT}H${WIDTH}M${at * WIDTH} 0V${HEIGHT}`).join("");
const TITLE = "Miss less, or let less in?";

const place = (recall, precision) => [recall * WIDTH, (1 - precision) * HEIGHT];
const percent = (share) => `${Math.round(100 * share)}%`;

function estimateRow(name, estimate) {
  const [value, low, high] = estimate ?? [];
  const range = `${Math.floor(100 * low)} to ${Math.ceil(100 * high)}%`;
  const text = estimate ? [el("b", {}, percent(value)), el("span.range", {}, range)] : "not known";
  return [el("dt.muted", {}, name), el("dd", { "data-rate": name }, text)];
}

/** One class's card. `choose` is given the number of the clicked stop, and `stops` has each one's cut. */
function classCard({ class: name, images, precision, recall }, stops, choose) {
  const isDrawn = (cut) => precision[cut] && recall[cut];
  const cuts = [...precision.keys()].filter(isDrawn);
  const line = (end) => cuts.map((cut) => place(recall[cut][0], precision[cut][end]));
  const spot = (cut) => place(recall[cut][0], precision[cut][0]);
  const [cross, dot, figures] = [el("path.cross"), el("circle.chosen", { r: 4 }), el("dl")];

  function chooseNearest(event) {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const distances = stops.map((cut) =>
      isDrawn(cut) ? Math.hypot(spot(cut)[0] - at.x, spot(cut)[1] - at.y) : Infinity,
    );
    if (cuts.length) choose(distances.indexOf(Math.min(...distances)));
  }
  const [cx, cy] = isDrawn(stops[0]) ? spot(stops[0]) : [];
  const svg = el(
    "svg",
    { viewBox: `-6 -6 ${WIDTH + 12} ${HEIGHT + 12}`, "aria-hidden": "true", onclick: chooseNearest },
    el("path.rules", { d: GRID }),
    el("polyline.band", { points: [...line(1), ...line(2).reverse()].join(" ") }),
    el("polyline.line", { points: line(0).join(" ") }),
    isDrawn(stops[0]) && el("circle.own", { cx, cy, r: 4 }),
    cross,
    dot,
  );

  function draw(cut) {
    fill(figures, estimateRow("Precision", precision[cut]), estimateRow("Recall", recall[cut]));
    cross.style.display = dot.style.display = isDrawn(cut) ? "" : "none";
    if (!isDrawn(cut)) return;
    const [x, y] = spot(cut);
    const [[left, bottom], [right, top]] = [1, 2].map((end) => place(recall[cut][end], precision[cut][end]));
    cross.setAttribute("d", `M${left} ${y}H${right}M${x} ${bottom}V${top}`);
    dot.setAttribute("cx", x);
    dot.setAttribute("cy", y);
  }
  const axis = (spec, text) =>
    el(
      `small.${spec}`,
      {},
      ["0", text, "100%"].map((each) => el("span", {}, each)),
    );
  const element = el(
    "section.curve",
    {
      style: { "--class": name === null ? "var(--muted)" : colourOf(name) },
      "aria-label": name ?? "Any class",
    },
    el("h2", {}, name === null ? "Any class" : chip(name), el("small", {}, `${plural(images, "image")} met`)),
    el("div.plot", {}, axis("upright", "Precision"), svg, axis("level", "Recall")),
    figures,
  );
  return { element, draw };
}

function noEvidence(needed) {
  const list = needed.map(([share, images]) => `${images} for ${percent(share)}`).join(", ");
  const text =
    "Only a random sample shows what the model misses, and labels that you picked are none. To show that " +
    `it keeps a share of your classes' images, the checks must meet enough of them: at least ${list}.`;
  const check = el("a.button.primary", { href: link("check") }, "Begin checking");
  return el("div.view", {}, nothing("The curves need checks", text, check));
}

/** `keep` is the chosen value of --keep_known. Without it, the model's own cut is chosen. */
export async function curvesView({ keep = "", format = "" }) {
  if (!state.classes.length) return noClasses("see its precision and recall");
  const { revision } = state;
  const { curves, needed, train, exports } = await get("curves");
  const update = () => revision !== state.revision && !state.ranking && show();
  if (!curves) return { element: noEvidence(needed), update };
  const { points, cuts, per_class: perClass } = curves;
  // The stops are the model's own cut, and then the points.
  const stops = [curves.default_cut, ...points.map(({ cut }) => cut)].map((cut) => cuts.indexOf(cut));
  const kept = perClass[0].recall[stops[0]]?.[0] ?? 0;
  const nearOwn =
    1 + points.findLastIndex((point) => point.keep_known <= Math.max(kept, points[0].keep_known));
  let stop = 1 + points.findIndex((point) => point.keep_known === Number(keep));

  const cards = perClass.slice(perClass.length === 2 ? 1 : 0).map((each) => classCard(each, stops, choose));
  const slider = el("input", {
    type: "range",
    min: 1,
    max: points.length,
    "aria-label": "Share of known images to keep",
    oninput: () => choose(Number(slider.value)),
  });
  const own = el("input", { type: "checkbox", onchange: () => choose(own.checked ? 0 : nearOwn) });
  const formats = el(
    "select",
    { "aria-label": "Format", onchange: () => choose(stop) },
    Object.entries(FORMATS).map(([value, text]) => el("option", { value, selected: value === format }, text)),
  );
  const [share, verdict, command] = [
    el("b.share"),
    el("p", { role: "status" }),
    el("code.command", { tabindex: 0 }),
  ];

  function draw() {
    const point = points[stop - 1];
    [own.checked, slider.value] = [!point, stop || nearOwn];
    fill(share, point ? `Keep ${percent(point.keep_known)}` : "Keep more or less");
    slider.setAttribute("aria-valuetext", point ? percent(point.keep_known) : "The model's own cut");
    fill(verdict, point?.note ?? "This is the cut by which the model answers unless you choose another.");
    verdict.className = point?.supported === false ? "caveat" : "assurance";
    fill(command, train && `${train}\n`, exports[formats.value][stop]);
    cards.forEach((card) => card.draw(stops[stop]));
  }

  function choose(chosen) {
    stop = chosen;
    history.replaceState(
      null,
      "",
      link("curves", { keep: points[stop - 1]?.keep_known ?? "", format: formats.value }),
    );
    draw();
  }
  draw();
  const top = heading(
    TITLE,
    `From ${curves.evidence}, with 95% intervals. One cut serves all classes, and the ring is the model's own.`,
    el("label", {}, own, " The model's own cut"),
    el("label.keep", {}, share, slider),
  );
  const element = el(
    "div.view",
    {},
    top,
    verdict,
    curves.notes.map((note) => el("p.caveat", {}, note)),
    el(
      "div.body",
      {},
      el(
        "div.curves",
        { tabindex: 0, role: "region", "aria-label": "Curves" },
        cards.map((card) => card.element),
      ),
    ),
    el("footer.shipping", {}, el("b", {}, "To ship it"), formats, command),
  );
  return { element, update };
}
