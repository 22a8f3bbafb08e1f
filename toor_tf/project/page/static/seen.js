// Knows what a person has had the time to see, so that no key or click answers anything else.

import { picture } from "./api.js";
import { el } from "./dom.js";

/** Milliseconds that something must be on the screen before it can be answered. */
export const GLANCE = { image: 250, screenful: 500 };
const DOUBLE_CLICK = 500; // A second press within this time is a slip, and not the next image's answer.

const seenAt = new WeakMap();
let pressedAt = 0;
let answeredAt = -Infinity;
let firstClicked = null;
let isSecondClick = false; // By the system's setting, which may allow more time than DOUBLE_CLICK.

/** Starts the time for an element that has just been put on the screen. A hidden tab draws no frame. */
export function appears(element, glance = GLANCE.image) {
  requestAnimationFrame(() => {
    const moment = Math.max(performance.now() + glance, answeredAt + DOUBLE_CLICK);
    seenAt.set(element, moment);
    setTimeout(() => (element.dataset.state = "seen"), moment - performance.now());
  });
  return element;
}

/** An image that can be answered. Its `data-state` goes from `loading` to `failed`, or to `loaded` and `seen`. */
export function photo(id, size, attributes, glance) {
  const image = el("img", { src: picture(id, size), "data-id": id, "data-state": "loading", ...attributes });
  image.addEventListener("load", () => (appears(image, glance).dataset.state = "loaded"));
  image.addEventListener("error", () => (image.dataset.state = "failed"));
  return image;
}

export const hasFailed = (image) => image.dataset.state === "failed";

/** Why the last key or click can't be about these elements, or an empty text if it can. */
export function whyUnseen(elements) {
  const what = elements.length > 1 ? "the images" : "the image";
  if (isSecondClick) return "A double click counts once.";
  if (elements.some(hasFailed)) return `Not saved: ${what} could not be loaded.`;
  if (elements.some((each) => !each.isConnected)) return `Not saved: ${what} had left the screen.`;
  if (elements.some((each) => !seenAt.has(each))) return `Not saved: ${what} had not loaded yet.`;
  if (elements.some((each) => pressedAt < seenAt.get(each)))
    return `Not saved: ${what} had only just appeared.`;
  return "";
}

export function noteAnswer() {
  answeredAt = pressedAt;
}

// An event's own time counts, since a busy page handles it later than the person meant it.
addEventListener("keydown", (event) => ([pressedAt, isSecondClick] = [event.timeStamp, false]), true);
addEventListener(
  "click",
  (event) => {
    pressedAt = event.timeStamp;
    isSecondClick = event.detail > 1 && !event.target.closest("dialog");
    if (event.detail < 2) firstClicked = event.target;
    else if (!firstClicked?.isConnected && !event.target.closest(".step")) {
      // The first click of the two has put something else under the pointer. Only paging is meant that way.
      isSecondClick = false;
      event.stopPropagation();
      event.preventDefault();
    }
  },
  true,
);
