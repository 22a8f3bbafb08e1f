// Shows where the subject of a scene is. The model may have looked in the wrong place, so the frame stays at hand.

import { get, picture } from "./api.js";
import { byId, el } from "./dom.js";
import { state } from "./state.js";

let showsFrames = false;

/** The size of picture that a screenful's tiles have. */
export const tileSize = () => (showsFrames ? "frame" : "tile");

/** Turns the tiles from the subjects to their whole frames, or back. */
export function toggleFrames() {
  showsFrames = !showsFrames;
  byId("frames").setAttribute("aria-pressed", showsFrames);
  for (const image of document.querySelectorAll(".tile > img"))
    image.src = picture(image.dataset.id, tileSize());
}

/** The image of a `photo`, with its subject's box drawn over it. */
export function outlined(image) {
  const element = el("div.outlined", {}, image);
  if (!state.hasBoxes) return element;
  const loaded = new Promise((resolve) => image.addEventListener("load", resolve));
  const draw = ([{ box }]) => {
    const [width, height] = [image.naturalWidth, image.naturalHeight];
    const [left, top, right, bottom] = box.map((edge, at) => edge * (at % 2 ? height : width));
    const d = `M${left} ${top}H${right}V${bottom}H${left}Z`;
    const attributes = { viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" };
    element.append(el("svg", attributes, el("path.shade", { d }), el("path.box", { d })));
  };
  // The page tells of a lost connection by itself.
  Promise.all([get(`boxes/${image.dataset.id}`), loaded]).then(draw, () => {});
  return element;
}

/** For a question: the whole frame, and beside it the subject enlarged. */
export function scene(image) {
  if (!state.hasBoxes) return image;
  const src = picture(image.dataset.id, "subject");
  const closeUp = el("div.close-up", { role: "img", "aria-label": "The subject, enlarged" });
  closeUp.style.backgroundImage = `url("${src}")`;
  return el("div.scene", {}, outlined(image), closeUp);
}
