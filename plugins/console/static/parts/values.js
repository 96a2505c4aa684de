// A measured value against its limits.

import { h } from "../core/dom.js";
import { figure, t } from "../core/i18n.js";
import { verdictLook } from "./badges.js";
import { badge, look } from "./components.js";

export function limitsOf({ lower, upper }) {
  if (lower != null && upper != null) return h("span.limits", `${figure(lower)} … ${figure(upper)}`);
  return h("span.limits", lower != null ? `≥ ${figure(lower)}` : upper != null ? `≤ ${figure(upper)}` : "–");
}

/** One that failed is marked, and says on which side. A row without a value is a verdict alone. */
export function valueOf({ value, text, lower, upper, passed }) {
  const shown = value == null ? text : figure(value);
  if (!shown) return passed == null ? "–" : badge(verdictLook(passed));
  if (passed !== false) return shown;
  const isLow = value != null && lower != null && value < lower;
  const isHigh = value != null && upper != null && value > upper;
  return [
    h("strong.failing", shown),
    " ",
    badge(look("bad", "cross", isLow ? t("too low") : isHigh ? t("too high") : t("Not passed"))),
  ];
}
