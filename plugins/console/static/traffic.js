// What devices say and what they are told: the end of the log, and then live.

import { h } from "./dom.js";
import { api, get } from "./api.js";
import { address, badge, button, card, empty, heading, link, look } from "./components.js";
import { t } from "./i18n.js";

const KEPT = 200;

export function traffic(context) {
  let [lines, live] = [[], []]; // newest first
  let [problems, isPaused, skipped, serial] = [false, false, 0, 0];
  let isLoaded = false;
  const query = () => ({ device: context.name, problems: problems && "1" });
  const numbered = (items) => items.map((line) => ({ ...line, key: `line ${++serial}` })).reverse();

  /** The log and the stream overlap: of what came live, keep what is newer than the log. */
  async function load() {
    if (isPaused) return true;
    const asked = problems;
    const logged = numbered((await get(api`traffic`, { ...query(), limit: KEPT })).items);
    const newest = logged.length ? Date.parse(logged[0].time) : 0;
    if (asked !== problems) return true;
    isLoaded = true;
    lines = [...live.filter((line) => Date.parse(line.time) > newest), ...logged].slice(0, KEPT);
    return true;
  }

  function hear(news) {
    if (news.type !== "traffic" || isPaused) return;
    const shown = new Set(lines.map(({ time, payload }) => time + payload));
    const fresh = numbered(news.items.filter(({ time, payload }) => !shown.has(time + payload)));
    [lines, live] = [lines, live].map((old) => [...fresh, ...old].slice(0, KEPT));
    skipped += news.skipped;
  }

  function change(how) {
    how();
    context.connect();
    context.refresh();
    context.draw();
  }

  function toggleProblems() {
    problems = !problems;
    isLoaded = isPaused = false;
    [lines, live, skipped] = [[], [], 0];
  }

  function choose(event) {
    event.preventDefault();
    location.hash = address("traffic", event.target.elements.device.value.trim());
  }

  function row(line) {
    const [, kind, cause] = line.note.match(/^(\w*):? ?(.*)$/s);
    const mark =
      line.note &&
      ({
        repaired: look("warn", "wrench", t("Repaired")),
        unreadable: look("bad", "question", t("Unreadable")),
      }[kind] ??
        look("bad", "cross", t("Refused")));
    const toggle = () => {
      line.isOpen = !line.isOpen;
      isPaused ||= line.isOpen;
      context.draw();
    };
    return h("li", { "data-key": line.key, "class": mark?.tone }, [
      h(
        "time",
        { title: line.time },
        line.time.slice(line.time.startsWith(context.status().time.slice(0, 10)) ? 11 : 5, 23).replace("T", " "),
      ),
      h("span.device", { title: `${line.protocol} ${line.address}` }, link("traffic", line.equipment || line.address)),
      h("span.way", line.direction === "in" ? "→ " + t("in") : "← " + t("out")),
      h("div", [
        mark && h("p", badge(mark), " ", cause),
        line.isOpen ? h("pre", line.payload) : button(line.payload, toggle, { class: "plain payload" }),
      ]),
    ]);
  }

  function draw() {
    const reached = Object.entries(context.status().limits_reached).map(([limit, count]) => `${limit} (${count})`);
    const hint = t("Equipment code or IP address");
    const tools = h("div.tools", [
      skipped > 0 && h("span.muted", t("Too fast to show: {0}. The traffic log has them.", skipped)),
      h(
        "form",
        { "onsubmit": choose, "data-key": "device" },
        h("input", { "name": "device", "value": context.name, "placeholder": hint, "aria-label": hint }),
      ),
      button(t("Problems only"), () => change(toggleProblems), {
        "aria-pressed": String(problems),
        "data-key": "problems",
      }),
      button(t("Freeze"), () => change(() => (isPaused = !isPaused)), {
        "aria-pressed": String(isPaused),
        "data-key": "freeze",
      }),
    ]);
    return [
      heading(context.name && t("Traffic"), context.name || t("Traffic")),
      reached.length > 0 && h("p.fault", t("Turned away at a limit since the start: {0}", reached.join(", "))),
      card(
        t("Messages"),
        tools,
        lines.length
          ? h("ol.traffic", lines.map(row))
          : empty(isLoaded ? t("Nothing yet. Messages appear as they come.") : t("Loading…")),
      ),
    ];
  }

  return { topics: [], load, draw, hear, stream: () => ({ traffic: "1", ...query() }) };
}
