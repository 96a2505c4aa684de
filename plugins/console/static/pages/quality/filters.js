// What the quality pages are about: a stretch of time, and any of a measurement's fields.

import { fieldName, t } from "../../core/i18n.js";
import { button, icon } from "../../parts/components.js";
import { pick } from "../../parts/forms.js";

const FIELDS = [
  "process",
  "equipment",
  "order",
  "product",
  "tray",
  "position",
  "channel",
  "serial",
  "defect",
  "passed",
];
const USUAL_DAYS = "7";

export const periodFilters = (context) => [
  {
    name: "days",
    title: t("Period"),
    initial: context.state.since ? "given" : USUAL_DAYS,
    options: [["1", t("{0} h", 24)], ...[7, 30, 365].map((days) => [String(days), t("{0} days", days)]), [
      "given",
      t("From … until"),
    ]],
  },
  ...(isGiven(context.state) ?
    [{ name: "since", title: t("From"), type: "datetime-local" }, {
      name: "until",
      title: t("Until"),
      type: "datetime-local",
    }] :
    []),
];

const isGiven = ({ days, since }) => days === "given" || (!days && Boolean(since));

/** The state that a link to another quality page carries along. */
export const scope = (context) => pick(context.state, "days", "since", "until", ...FIELDS);

/** The filters of the API. */
export function query(context) {
  const { state } = context;
  const since = `${Number(state.days) || USUAL_DAYS}d`;
  return { ...pick(state, ...FIELDS), ...(isGiven(state) ? pick(state, "since", "until") : { since }) };
}

/** The filters that have no field on this page. A click takes one away. */
export const otherFilters = (context, ...shown) =>
  FIELDS.filter((name) => context.state[name] && !shown.includes(name)).map((name) =>
    button([`${fieldName(name)} ${context.state[name]}`, icon("cross")], () => context.set({ [name]: "", page: "" }), {
      "data-key": name,
      "aria-pressed": "true",
    })
  );
