// Charts, drawn by uPlot.

import { h } from "../core/dom.js";
import { figure } from "../core/i18n.js";

export const uPlot = globalThis["uPlot"]; // index.html loads it

const HEIGHT = 230;

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export const axis = (more = {}) => ({
  stroke: colour("muted"),
  grid: { stroke: colour("rule"), width: 1 },
  ticks: { show: false },
  values: (_, ticks) => ticks.map(figure),
  ...more,
});

/** A hook that draws limits across a chart. Each is `[value, name, colour]`, on the scale "x" or "y". */
export const limitLines = (scale, limits) => (plot) => {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.font = `${11 * devicePixelRatio}px sans-serif`;
  ctx.lineWidth = devicePixelRatio;
  ctx.setLineDash([5, 4]);
  ctx.textBaseline = scale === "x" ? "bottom" : "middle";
  ctx.textAlign = scale === "x" ? "center" : "left";
  for (const [value, name, tone] of limits.filter(([value]) => value != null)) {
    const at = plot.valToPos(value, scale, true);
    const [x, y] = scale === "x" ? [at, bbox.top] : [bbox.left + bbox.width, at];
    ctx.strokeStyle = ctx.fillStyle = colour(tone);
    ctx.beginPath();
    ctx.moveTo(x, y);
    ctx.lineTo(scale === "x" ? x : bbox.left, scale === "x" ? bbox.top + bbox.height : y);
    ctx.stroke();
    ctx.fillText(`${name} ${figure(Number(value.toPrecision(5)))}`, ...(scale === "x" ? [x, y - 2] : [x + 6, y]));
  }
  ctx.restore();
};

/** A scale's range that also holds the limits. */
export const rangeWith = (...limits) => (_, least, most) => {
  const values = [least, most, ...limits].filter((value) => value != null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = (high - low || Math.abs(high) || 1) * 0.08;
  return [low - margin, high + margin];
};

/** `pick(index)` is called for a click on a point. The chart is made anew only when its data or title changes. */
export function chart(title, data, options, pick) {
  function mount(element) {
    const plot = new uPlot(
      {
        width: element.clientWidth,
        height: HEIGHT,
        padding: [18, 24, 0, 0],
        ...options,
        cursor: { drag: { x: false, y: false }, y: false },
      },
      data,
      element,
    );
    plot.over.onclick = (event) => pick(plot.posToIdx(event.clientX - plot.over.getBoundingClientRect().left));
    const watcher = new ResizeObserver(() => {
      if (element.isConnected) return plot.setSize({ width: element.clientWidth, height: HEIGHT });
      watcher.disconnect();
      plot.destroy();
    });
    watcher.observe(element);
  }
  const element = h("div.chart", { role: "img", "aria-label": title });
  return Object.assign(element, { mount, version: JSON.stringify([title, data, location.hash]) });
}
