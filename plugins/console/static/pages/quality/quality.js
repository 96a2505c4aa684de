// Is the line making good cells, and if not, where and why?

import { api, get } from "../../core/api.js";
import { h } from "../../core/dom.js";
import { t } from "../../core/i18n.js";
import { address } from "../../core/place.js";
import { button, card, empty, heading, icon } from "../../parts/components.js";
import { csvButton, downloadButton } from "../../parts/download.js";
import { filters } from "../../parts/forms.js";
import { capability } from "./capability.js";
import { otherFilters, periodFilters, query, scope } from "./filters.js";
import { heatMap, pareto, YIELD_COLUMNS, yieldTable, yieldTrend } from "./yield.js";

const options = (names) => [["", t("All")], ...names.filter(Boolean).map((name) => [name, name])];

export function quality(context) {
  const { state } = context;
  const href = (more) => address("measurements", "", { ...scope(context), ...more });

  /** These read the whole history, so they are asked for when a person wants them, and two at a time. */
  async function load() {
    const wanted = query(context);
    const items = async (path, more) => (await get(path, { ...wanted, ...more })).items;
    const yields = async (by, more) => (await items(api`quality/yield`, { by, ...more }));
    const placed = async (by, more) => (await yields(by, more)).filter((each) => each.key !== null);
    const [steps, codes] = await Promise.all([yields("process"), items(api`quality/codes`)]);
    const [trend, defects] = await Promise.all([placed(state.by ?? "day"), items(api`quality/defects`)]);
    const [positions, channels] = await Promise.all([placed("position"), placed("channel")]);
    // One code can be measured at several steps, against other limits.
    const parameters = codes.filter((each) => each.code).map((each) => ({
      ...each,
      id: JSON.stringify([each.code, each.process]),
    }));
    const worst = parameters.find((each) => defects.some((defect) => defect.code === each.code));
    const parameter = parameters.find((each) => each.id === state.parameter) ?? worst ?? parameters[0];
    const own = parameter && { code: parameter.code, process: parameter.process };
    const [machines, spread] = await Promise.all([
      get(api`equipment`),
      own && get(api`quality/capability`, { ...wanted, ...own }),
    ]);
    return { steps, trend, defects, positions, channels, parameters, parameter, own, spread, machines: machines.items };
  }

  function parameterCard({ parameters, parameter, own, spread }) {
    const listed = parameters.map((each) => [each.id, [each.process, each.code].filter(Boolean).join(" · ")]);
    const tools = h("div.tools", [
      filters(context, { name: "parameter", title: t("Parameter"), options: listed, initial: parameter.id }),
      downloadButton(t("Export"), `${parameter.code}.csv`, api`measurements`, {
        ...query(context),
        ...own,
        format: "csv",
      }),
    ]);
    const content = spread.count ?
      capability(spread, (more) => href({ ...own, ...more })) :
      empty(t("This parameter has no numbers."));
    return card(t("Capability"), tools, content);
  }

  function figures(found) {
    const { steps, trend, defects, positions, channels } = found;
    const yieldCsv = (by, items) => csvButton(`yield-by-${by}`, YIELD_COLUMNS, items);
    const map = (title, by, items) => items.length > 0 && card(title, yieldCsv(by, items), heatMap(items, by, href));
    const grain = { name: "by", title: t("By"), initial: "day", options: [["day", t("Day")], ["shift", t("Shift")]] };
    return [
      h("div.halves", { "data-key": "yield" }, [
        card(t("Yield by step"), yieldCsv("step", steps), yieldTable(steps, href)),
        card(
          t("Yield over time"),
          h("div.tools", filters(context, grain), yieldCsv(state.by ?? "day", trend)),
          trend.length ? yieldTrend(trend, href) : empty(t("No shifts are planned.")),
        ),
      ]),
      found.parameter && parameterCard(found),
      h("div.halves", { "data-key": "causes" }, [
        card(
          t("Defects"),
          csvButton("defects", ["code", "count", "share"], defects),
          defects.length ? pareto(defects, href) : empty(t("No cell has failed.")),
        ),
        map(t("Tray positions"), "position", positions),
        map(t("Channels"), "channel", channels),
      ]),
    ];
  }

  const draw = (found) => [
    heading(
      "",
      t("Quality"),
      filters(
        context,
        ...periodFilters(context),
        { name: "process", title: t("Step"), options: options(found.steps.map((each) => each.key)) },
        { name: "equipment", title: t("Equipment"), options: options(found.machines.map((each) => each.code)) },
        { name: "order", title: t("Order"), type: "search" },
        { name: "product", title: t("Product"), type: "search" },
      ),
      h("div.tools.end", [
        otherFilters(context, "process", "equipment", "order", "product"),
        button([icon("again"), t("Refresh")], context.refresh),
      ]),
    ),
    found.steps.length || found.parameter ?
      figures(found) :
      h("div.card", empty(t("Nothing was measured that matches."))),
  ];

  return { topics: [], load, draw };
}
