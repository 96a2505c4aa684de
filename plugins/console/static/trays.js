// Trays as slot maps, and the cells in them.

import { h } from "./dom.js";
import { get } from "./api.js";
import { cellLooks } from "./badges.js";
import { address, badge, button, card, empty, facts, heading, icon, link, pager, tally } from "./components.js";
import { Timeline } from "./timeline.js";
import { dateTime, number, t } from "./i18n.js";

const sizeOf = (tray) => Math.max(tray.capacity, ...tray.positions);
const positionsOf = (tray) => Array.from({ length: Math.min(sizeOf(tray), 4096) }, (_, n) => n + 1);
const columnsOf = (tray) => (sizeOf(tray) > 64 ? 16 : 8);
const fillOf = (tray) => number(tray.positions.length) + (tray.capacity ? ` / ${number(tray.capacity)}` : "");

export function trays(context) {
  const trail = [];
  let withEmpty = false;
  const load = () => get("console/tray_list", { after: trail.at(-1), empty: withEmpty && "1" });
  function toggle() {
    withEmpty = !withEmpty;
    trail.length = 0;
    context.refresh();
  }
  const draw = ({ items, next }) => [
    heading(
      "",
      t("Trays"),
      h(
        "div.tools",
        button(t("Show empty trays"), toggle, { "aria-pressed": String(withEmpty) }),
        pager(trail, next, context.refresh),
      ),
    ),
    items.length ? h("div.trays", items.map(trayTile)) : h("div.card", empty(t("No tray holds a cell."))),
  ];
  return { topics: ["tray"], load, draw };
}

function trayTile(tray) {
  const columns = columnsOf(tray);
  const dots = (positions) =>
    positions.map((p) => `M${((p - 1) % columns) + 0.5} ${Math.floor((p - 1) / columns) + 0.5}h0`).join("");
  return h("a.card", { "href": address("tray", tray.barcode), "data-key": tray.barcode }, [
    h("header", h("strong", tray.barcode), h("span.muted", fillOf(tray))),
    !sizeOf(tray)
      ? empty(t("Empty"))
      : h("svg", { "viewBox": `0 0 ${columns} ${Math.ceil(sizeOf(tray) / columns)}`, "aria-hidden": "true" }, [
          h("path", { d: dots(positionsOf(tray)) }),
          h("path.taken", { d: dots(tray.positions) }),
        ]),
    h(
      "small",
      tray.equipment ? [...new Set([tray.equipment, tray.process])].filter(Boolean).join(" · ") : t("In no machine"),
    ),
  ]);
}

export function tray(context) {
  const timeline = new Timeline(context, "tray");
  const load = async () => (await Promise.all([get("console/tray", { name: context.name }), timeline.load()]))[0];

  function draw(found) {
    const [looks, cells] = [cellLooks(), new Map(found.cells.map((each) => [each.position, each]))];
    const counts = [...tally(found.cells.map((each) => each.status))];
    const slot = (position) => {
      const each = cells.get(position);
      if (!each) return h("div.slot.off", h("b", position), h("span", t("Empty")));
      const { tone, shape, word } = looks[each.status];
      return h("a.slot", { class: tone, href: address("cell", each.serial), title: each.serial }, [
        h("b", position, icon(shape)),
        h("span", word),
        h("small", h("bdi", each.serial)),
      ]);
    };
    return [
      heading(
        t("Tray"),
        found.barcode,
        facts(
          [t("Cells"), fillOf(found)],
          [t("Equipment"), link("equipment", found.equipment) ?? t("In no machine")],
          [t("Process"), found.process],
          [t("Since"), dateTime(found.entered)],
        ),
      ),
      card(
        t("Slots"),
        h(
          "div.tools",
          counts.map(([status, count]) => h("span.chip", badge(looks[status]), number(count))),
        ),
        [h("div.slots", { class: `of-${columnsOf(found)}` }, positionsOf(found).map(slot))],
      ),
      timeline.draw(),
    ];
  }

  return { topics: ["tray", "cell"], load, draw };
}

export function cell(context) {
  const timeline = new Timeline(context, "cell");
  const load = async () => (await Promise.all([get("console/cell", { name: context.name }), timeline.load()]))[0];
  const draw = (found) => [
    heading(
      t("Serial"),
      context.name,
      found.status && badge(cellLooks()[found.status]),
      facts(
        [t("Tray"), link("tray", found.tray)],
        [t("Order"), link("order", found.order)],
        [t("Bind code"), found.bind_code],
      ),
    ),
    timeline.draw(),
  ];
  return { topics: ["*"], load, draw };
}
