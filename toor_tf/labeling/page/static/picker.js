// A dialog that finds a class by its name, or adds one.

import { el, fill, modal } from "./dom.js";
import { addClass, chip, classes, state } from "./state.js";

const MOST_OPTIONS = 50;

const tidy = (text) => text.normalize("NFC").trim().replace(/\s+/g, " ");

/** The names that hold `typed`, and the offer of a new class. The likeliest meaning comes first. */
function optionsFor(typed, names, prefersNew) {
  const folded = typed.toLowerCase();
  const place = (name) => {
    const each = name.toLowerCase();
    if (each === folded) return name === typed ? 0 : 1;
    return each.startsWith(folded) ? 3 : each.includes(folded) ? 5 : null;
  };
  const options = names.map((name) => ({ name, place: place(name) })).filter((each) => each.place !== null);
  const isTaken = names.includes(typed) || ["unknown", "(unknown)"].includes(folded);
  if (typed && !isTaken) options.push({ name: typed, isNew: true, place: prefersNew ? 2 : 4 });
  return options.sort((one, other) => one.place - other.place).slice(0, MOST_OPTIONS);
}

/**
 * Resolves to `{name, isNew}`, or to null if it was closed.
 * `names` are the answers on offer, and `describe` gives the words before an option's name.
 */
export function chooseName({ title, names, prefersNew, describe, note }) {
  return modal(".picker", title, (finish) => {
    let options = [];
    let active = 0;
    const list = el("ul", { id: "options", role: "listbox", "aria-label": "Classes" });
    const input = el("input", {
      type: "text",
      role: "combobox",
      autofocus: true,
      autocomplete: "off",
      spellcheck: "false",
      maxlength: 200,
      placeholder: "Type a name",
      "aria-label": title,
      "aria-controls": "options",
      "aria-expanded": "true",
    });

    function draw() {
      const row = (option, at) =>
        el(
          "li",
          {
            id: `option-${at}`,
            role: "option",
            "aria-selected": String(at === active),
            onclick: () => finish(option),
          },
          describe(option),
          option.isNew ? el("b", {}, option.name) : chip(option.name),
        );
      fill(list, options.map(row)).children[active]?.scrollIntoView({ block: "nearest" });
      input.setAttribute("aria-activedescendant", `option-${active}`);
    }

    function filter() {
      options = optionsFor(tidy(input.value), names, prefersNew);
      active = prefersNew && !tidy(input.value) ? -1 : 0;
      draw();
    }

    input.addEventListener("input", filter);
    input.addEventListener("keydown", (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (event.isComposing || !(step || event.key === "Enter")) return;
      event.preventDefault();
      if (step) active = Math.max(0, Math.min(options.length - 1, active + step));
      else if (options[active]) finish(options[active]);
      draw();
    });
    filter();
    return [el("h2", {}, title), input, list, note && el("p.muted", {}, note)];
  });
}

/** Resolves to a class, which may be a new one, to the word for unknown, or to null. */
export async function chooseClass(title, { prefersNew = false } = {}) {
  const names = [...classes().map((each) => each.name), state.unknown.name];
  const chosen = await chooseName({
    title,
    names,
    prefersNew,
    describe: (option) => (option.isNew ? "Add the class" : null),
  });
  if (chosen?.isNew) addClass(chosen.name);
  return chosen?.name ?? null;
}

/** The keys `/` and `N`, for a view whose `give` takes a name. */
export function pickerKeys(give) {
  const ask = async (title, prefersNew) => {
    const name = await chooseClass(title, { prefersNew });
    if (name) give(name);
  };
  return { "/": () => ask("Which class is it?", false), n: () => ask("Name the new class", true) };
}
