// How the number of a class's finds has moved, as a small line and in words.

import { el, number } from "./dom.js";

/** The height spans at least a fifth of the count, so that a small wobble looks small. */
export function sparkline(points, width, height) {
  const svg = el("svg.sparkline", {
    width,
    height,
    viewBox: `0 0 ${width} ${height}`,
    "aria-hidden": "true",
  });
  if (points.length < 2) return svg;
  const counts = points.map(([, count]) => count);
  const [first, last] = [points[0][0], points.at(-1)[0]];
  const [least, most] = [Math.min(...counts), Math.max(...counts)];
  const span = Math.max(most - least, 0.2 * most, 4);
  const places = points.map(([answers, count]) => [
    2 + ((width - 5) * (answers - first)) / (last - first),
    height / 2 - ((height - 5) * (count - (least + most) / 2)) / span,
  ]);
  const [cx, cy] = places.at(-1);
  svg.append(el("polyline", { points: places.join(" ") }), el("circle", { cx, cy, r: 2 }));
  return svg;
}

export const isSharp = (trend) => ["jumped", "collapsed"].includes(trend?.movement);

export function movementText({ movement, before, answers, points }) {
  const span = answers === 1 ? "with the last answer" : `over the last ${number(answers)} answers`;
  const change = `from ${number(before)} to ${number(points.at(-1)?.[1] ?? 0)} ${span}`;
  const texts = {
    early: "too early to tell",
    steady: `steady ${span}`,
    jumped: `jumped ${change}`,
    collapsed: `fell ${change}`,
  };
  return texts[movement] ?? `went ${change}`;
}
