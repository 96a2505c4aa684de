// Orders, and how far each has come.

import { get } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { language, number, t } from "../../core/i18n.js";
import { address } from "../../core/place.js";
import { phaseLooks } from "../../parts/badges.js";
import { badge, bar, card, empty, heading, link, table } from "../../parts/components.js";
import { cursor, pager } from "../../parts/forms.js";
import { Timeline } from "../../parts/timeline.js";

const TOPICS = ["order", "operation"];

const sum = (operations, field) => operations.reduce((total, each) => total + each[field], 0);

const progress = (good, target, unit) =>
  h("div.progress", bar(good, target), h("span", `${number(good)} / ${number(target)} ${unit}`));

/** The good pieces that are still to be made. */
const remaining = (good, target) => (target ? number(Math.max(0, target - good)) : "–");

/** An order has come as far as the yield of its last operation, with all the splits of that. */
export function orderTable(items) {
  const looks = phaseLooks();
  const rows = items.map((each) => {
    const last = each.operations.filter(({ number }) => number === each.operations.at(-1).number);
    const phase = Object.keys(looks).find((name) => each.operations.some((operation) => operation.phase === name));
    const done = each.operations.filter((operation) => ["COMPLETED", "CLOSED"].includes(operation.phase)).length;
    return [
      each.id,
      [link("order", each.number), each.split !== "0" && ` / ${each.split}`],
      [each.material, " ", h("span.muted", each.description)],
      phase && badge(looks[phase]),
      progress(sum(last, "good"), each.target || sum(last, "target"), each.unit),
      remaining(sum(last, "good"), each.target || sum(last, "target")),
      number(sum(each.operations, "scrap")),
      `${done} / ${each.operations.length}`,
    ];
  });
  return table([
    t("Order"),
    t("Material"),
    t("Phase"),
    t("Yield"),
    ">" + t("Remaining"),
    ">" + t("Scrap"),
    ">" + t("Operations done"),
  ], rows);
}

export function orders(context) {
  const load = () => get("console/order_list", { after: cursor(context), language });
  const draw = ({ active, items, next }) => [
    heading("", t("Orders")),
    active.length > 0 && card(t("Orders in progress"), null, orderTable(active)),
    card(
      t("All orders"),
      pager(context, next),
      items.length ? orderTable(items) : empty(t("There are no orders yet.")),
    ),
  ];
  return { topics: TOPICS, load, draw };
}

export function order(context) {
  const timeline = new Timeline(context, "order");
  const load = async () =>
    (await Promise.all([get("console/order", { name: context.name, language }), timeline.load()]))[0];
  const draw = ({ items }) => [
    heading(
      t("Order"),
      context.name,
      h("div.tools", [
        h("a.button", { href: address("cells", "", { order: context.name }) }, t("Cells")),
        h("a.button", { href: address("quality", "", { order: context.name }) }, t("Quality")),
        h("a.button", { href: address("holds", "", { by: "order", name: context.name }) }, t("Recall")),
      ]),
    ),
    items.length ? items.map(route) : h("div.card", empty(t("The gateway has no operations for this order."))),
    timeline.draw(),
  ];
  return { topics: ["*"], load, draw };
}

function route(each) {
  const looks = phaseLooks();
  const rows = each.operations.map((operation, n) => [
    `operation ${n}`,
    [h("strong", operation.number), " ", operation.description],
    operation.workplace,
    badge(looks[operation.phase]),
    progress(operation.good, operation.target, each.unit),
    remaining(operation.good, operation.target),
    number(operation.scrap),
    number(operation.rework),
  ]);
  const title = [each.material, each.description, each.split !== "0" && t("Split {0}", each.split)]
    .filter(Boolean)
    .join(" · ");
  const titles = [
    t("Operation"),
    t("Workplace"),
    t("Phase"),
    t("Yield"),
    ">" + t("Remaining"),
    ">" + t("Scrap"),
    ">" + t("Rework"),
  ];
  return card(title || t("Operations"), null, table(titles, rows));
}
