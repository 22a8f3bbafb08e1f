// A dialog that finds a class by its name, or adds one.

import { get } from "./api.js";
import { addClass } from "./changes.js";
import { el, fill, modal } from "./dom.js";
import { attempt, lastFailure } from "./messages.js";
import { chip, classNamed, classes, state } from "./state.js";

const MOST_OPTIONS = 50;

const tidy = (text) => text.normalize("NFC").trim().replace(/\s+/g, " ");
const fold = (text) => text.toLowerCase().replace(/\.$/, "");

/** The names that hold `typed`, and the offer of a new class. The likeliest meaning comes first. */
function optionsFor(typed, names, prefersNew) {
  const folded = fold(typed);
  const place = (name) => {
    const each = fold(name);
    if (each === folded) return name === typed ? 0 : 1;
    return each.startsWith(folded) ? 3 : each.includes(folded) ? 4 : null;
  };
  const options = names.map((name) => ({ name, place: place(name) })).filter((each) => each.place !== null);
  const isTaken = [...names.map(fold), "unknown", "(unknown)"].includes(folded);
  if (folded && !isTaken) options.push({ name: typed, isNew: true, place: prefersNew ? 2 : 5 });
  return options.sort((one, other) => one.place - other.place).slice(0, MOST_OPTIONS);
}

/** What a new name may mean, according to the command: one option, or two if it is nearly a class's name. */
async function meanings(typed, names) {
  const { name, near } = await get("name", { typed });
  if (names.includes(name)) return [{ name }];
  const asTyped = { name: classNamed(name) ? typed : name, isNew: true, isMeant: true };
  return names.includes(near) ? [{ name: near }, asTyped] : [asTyped];
}

/**
 * Resolves to `{name, isNew}`, or to null if it was closed.
 * `names` are the answers on offer, and `describe` gives the words before an option's name.
 * With `addsClass`, a new name becomes a class before the dialog closes: "for good", or "for an answer".
 * The `proposedName` is typed in already.
 */
export function chooseName({ title, names, prefersNew, describe, note, addsClass, proposedName }) {
  return modal(".picker", title, (finish, dialog) => {
    let options = [];
    let active = -1;
    let isWaiting = false;
    const remark = el("p.warn", { role: "alert", hidden: true });
    const list = el("ul", { id: "options", role: "listbox", "aria-label": "Classes" });
    const input = el("input", {
      type: "text",
      role: "combobox",
      value: proposedName,
      onfocus: () => input.value === proposedName && input.select(),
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
            onclick: (event) => event.detail < 2 && choose(option),
          },
          describe(option),
          option.isNew ? el("b", {}, option.name) : chip(option.name),
        );
      fill(list, options.map(row)).children[active]?.scrollIntoView({ block: "nearest" });
      input.setAttribute("aria-activedescendant", `option-${active}`);
    }

    function say(text) {
      fill(remark, text).hidden = !text;
    }

    /** Enter alone chooses nothing. */
    function filter() {
      options = optionsFor(tidy(input.value), names, prefersNew);
      active = fold(tidy(input.value)) ? 0 : -1;
      say("");
      draw();
    }

    async function settle(option) {
      let meant = [option];
      if (
        option.isNew &&
        !option.isMeant &&
        !(await attempt(async () => (meant = await meanings(option.name, names))))
      )
        return say(lastFailure());
      if (!dialog.open) return undefined;
      if (meant.length > 1) {
        [options, active] = [meant, -1];
        draw();
        input.focus();
        return say(`Did you mean ${meant[0].name}? Choose with the arrow keys, or click.`);
      }
      const [chosen] = meant;
      return chosen.isNew && addsClass && !(await addClass(chosen.name, { stays: addsClass === "for good" }))
        ? say(lastFailure())
        : finish(chosen);
    }

    /** The dialog stays open until the name is settled, so that no key reaches the view behind it. */
    async function choose(option) {
      if (isWaiting) return;
      isWaiting = true;
      await settle(option);
      isWaiting = false;
    }

    input.addEventListener("input", filter);
    input.addEventListener("keydown", (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (event.isComposing || !(step || event.key === "Enter")) return;
      event.preventDefault();
      if (step) active = Math.max(0, Math.min(options.length - 1, active + step));
      else if (options[active] && !event.repeat) choose(options[active]);
      draw();
    });
    filter();
    return [el("h2", {}, title), input, remark, list, note && el("p.muted", {}, note)];
  });
}

/** Resolves to a class, which may be a new one, to the word for unknown, or to null. */
export async function chooseClass(title, { prefersNew = false, proposedName } = {}) {
  const names = [...classes().map((each) => each.name), state.unknown.name];
  const chosen = await chooseName({
    title,
    names,
    prefersNew,
    proposedName,
    addsClass: "for an answer",
    describe: (option) => (option.isNew ? "Add the class" : null),
  });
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
