// Messages a second over the last five minutes.

import { h } from "../../core/dom.js";
import { card } from "../../parts/components.js";
import { number, t } from "../../core/i18n.js";

const [WIDTH_S, HEIGHT, MEAN_OF_S] = [300, 100, 5];

export function ratePlot(rates) {
  const [accepted, refused] = [0, 1].map((column) => smoothed(rates.map((pair) => pair[column])));
  const top = roundedUp(Math.max(1, ...accepted, ...refused));
  const left = WIDTH_S - rates.length + 1;
  const trace = (values) =>
    values.map((value, n) => `${left + n},${(HEIGHT * (1 - value / top)).toFixed(1)}`).join("L");
  const legend = h("div.legend", h("span.accepted", t("Accepted")), h("span.refused", t("Refused")));
  const title = t("Messages a second");
  return card(
    title,
    legend,
    h("div.plot", [
      h(
        "div.scale",
        [top, top / 2, 0].map((value) => h("span", number(value))),
      ),
      h(
        "svg",
        { "viewBox": `0 0 ${WIDTH_S} ${HEIGHT}`, "preserveAspectRatio": "none", "role": "img", "aria-label": title },
        [
          [0, HEIGHT / 2, HEIGHT].map((y) => h("line", { x1: 0, x2: WIDTH_S, y1: y, y2: y })),
          rates.length > 1 && [
            h("path.area", { d: `M${left},${HEIGHT}L${trace(accepted)}V${HEIGHT}z` }),
            h("path.accepted", { d: `M${trace(accepted)}` }),
            h("path.refused", { d: `M${trace(refused)}` }),
          ],
        ],
      ),
      h(
        "div.times",
        [5, 4, 3, 2, 1].map((minutes) => h("span", "−" + t("{0} min", minutes))),
        h("span", t("now")),
      ),
    ]),
  );
}

function smoothed(values) {
  return values.map((_, n) => {
    const recent = values.slice(Math.max(0, n + 1 - MEAN_OF_S), n + 1);
    return recent.reduce((sum, value) => sum + value) / recent.length;
  });
}

function roundedUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}
