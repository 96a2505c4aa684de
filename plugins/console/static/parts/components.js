// The pieces that several pages are made of. Every state has a shape and a word beside its colour.

import { connection } from "../core/api.js";
import { h } from "../core/dom.js";
import { address } from "../core/place.js";
import { session } from "../core/session.js";

const ICONS = {
  play: "M5 3l8 5-8 5z",
  pause: "M5.5 3v10M10.5 3v10",
  stop: "M4 4h8v8H4z",
  ring: "M8 3.5a4.5 4.5 0 100 9 4.5 4.5 0 000-9z",
  check: "M3 8.5l3.5 3.5L13 4.5",
  cross: "M4 4l8 8M12 4l-8 8",
  warning: "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.01",
  dash: "M4 8h8",
  barred: "M8 2.5a5.5 5.5 0 100 11 5.5 5.5 0 000-11zM4.2 4.2l7.6 7.6",
  wrench: "M2.5 13.5l5.5-5.5M13.5 5.5a3.2 3.2 0 11-3-3L9.5 5 11 6.5z",
  again: "M13 8a5 5 0 11-1.5-3.5M12.5 2v3h-3",
  question: "M5.5 6a2.5 2.5 0 113.5 2.3c-.7.3-1 .8-1 1.5M8 12.5v.01",
  search: "M7 2.5a4.5 4.5 0 100 9 4.5 4.5 0 000-9zM10.5 10.5L14 14",
};

export const icon = (name) =>
  h("svg.icon", { "class": name, "viewBox": "0 0 16 16", "aria-hidden": "true" }, h("path", { d: ICONS[name] }));

/** How to show a state: its tone, its icon and its word. */
export const look = (tone, shape, word) => ({ tone, shape, word });

export const badge = ({ tone, shape, word }) => h("span.badge", { class: tone }, icon(shape), word);

export function tally(values) {
  const counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return counts;
}

export const link = (page, name, state) => name && h("a", { href: address(page, name, state) }, name);

/** Parts of a line, with a dot between those that are there. */
export const dotted = (...parts) => parts.filter(Boolean).map((part, n) => [n > 0 && " · ", part]);

export const heading = (kind, name, ...rest) =>
  h("div.heading", h("div", kind && h("small", kind), h("h1", name)), rest);

export const card = (title, tools, ...content) =>
  h("section.card", { "aria-label": title, "data-key": title }, h("header", h("h2", title), tools), content);

export const empty = (text) => h("p.empty", text);

export const button = (text, onclick, attributes = {}) => h("button", { type: "button", onclick, ...attributes }, text);

/** A column's title that begins with ">" is set to the right. A row is `[key, ...cells]`. */
export function table(titles, rows) {
  const side = (n) => ({ class: titles[n].startsWith(">") && "right" });
  const head = h(
    "tr",
    titles.map((title, n) => h("th", side(n), title.replace(/^>/, ""))),
  );
  const body = rows.map(([key, ...cells]) =>
    h(
      "tr",
      { "data-key": key },
      cells.map((c, n) => h("td", side(n), c)),
    )
  );
  return h("div.scroll", h("table", h("thead", head), h("tbody", body)));
}

/** Pairs of a name and a value. Those without a value are left out. */
export const facts = (...pairs) =>
  h(
    "dl.facts",
    pairs.map(([name, value]) => (value ? h("div", h("dt", name), h("dd", value)) : null)),
  );

/** A button that changes something. A reader does not see it, and it is off while the page may be out of date. */
export const commandButton = (text, onclick, attributes = {}) =>
  session.canWrite &&
  button(text, onclick, { ...attributes, disabled: attributes.disabled || Boolean(connection.lost) });

export const bar = (value, max, tone) =>
  h("progress", { value: max ? value : 0, max: max || 1, class: tone, "aria-hidden": "true" });

/** Arrow keys for a grid that is one stop for Tab. `moved(from, to, event)` gets the two elements. */
export const gridKeys = (moved) => (event) => {
  const grid = event.currentTarget;
  const items = [...grid.children];
  const [at, columns] = [items.indexOf(event.target), getComputedStyle(grid).gridTemplateColumns.split(" ").length];
  const steps = {
    ArrowLeft: -1,
    ArrowRight: 1,
    ArrowUp: -columns,
    ArrowDown: columns,
    Home: -at,
    End: items.length - 1 - at,
  };
  if (at < 0 || !Object.hasOwn(steps, event.key) || event.altKey) return;
  event.preventDefault();
  const to = items[at + steps[event.key]] ?? event.target;
  to.focus();
  moved?.(event.target, to, event);
};

export const json = (value) => h("pre", JSON.stringify(value, null, 2));
