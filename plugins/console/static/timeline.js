// What happened to one serial, tray, order or machine, newest first.

import { h } from "./dom.js";
import { get } from "./api.js";
import { cellLooks, channelLooks, equipmentLooks, phaseLooks } from "./badges.js";
import { button, card, empty, link } from "./components.js";
import { dateTime, t } from "./i18n.js";

const PAGE = 50;
const LINKS = new Map(
  Object.entries({ equipment: "equipment", serial: "cell", barcode: "cell", tray: "tray", order: "order" }),
);
// These are left to the whole event, which a click opens.
const UNSAID = /(^|_)(id|sequence)$|^(booking|corrects|replaces|extra|op_flag|device_time|sent_at|timestamp)$/;

let titles = null; // by event type, from the gateway

// Any other field is shown by its name in the event.
const labels = () => ({
  barcode: t("barcode"),
  by: t("by"),
  cells: t("cells"),
  channel: t("channel"),
  code: t("code"),
  command: t("command"),
  data_path: t("data path"),
  defect: t("defect"),
  defects: t("defects"),
  detail: t("detail"),
  device_state: t("its own word"),
  dwell_s: t("seconds inside"),
  employee: t("operator"),
  equipment: t("equipment"),
  failed: t("failed"),
  line: t("line"),
  material: t("material"),
  measured_at: t("measured at"),
  message: t("message"),
  mode: t("mode"),
  online: t("online"),
  operation: t("operation"),
  operator: t("operator"),
  order: t("order"),
  outcome: t("outcome"),
  parameters: t("parameters"),
  passed: t("passed"),
  phase: t("phase"),
  position: t("position"),
  previous: t("previous"),
  process: t("process"),
  quality: t("quality"),
  quantity: t("quantity"),
  reason: t("reason"),
  recipe: t("recipe"),
  record_path: t("record path"),
  serial: t("serial"),
  state: t("state"),
  status: t("status"),
  target_quantity: t("target quantity"),
  text: t("text"),
  tool: t("tool"),
  total: t("total"),
  tray: t("tray"),
  unit: t("unit"),
  values: t("values"),
  verdict: t("verdict"),
  warnings: t("warnings"),
  workplace: t("workplace"),
});

const STATES = new Set(["state", "previous", "phase", "status"]);

/** States read as they do on the other pages. */
function stateWords() {
  const looks = [...channelLooks(), ...Object.entries({ ...equipmentLooks(), ...phaseLooks(), ...cellLooks() })];
  return new Map(looks.map(([state, { word }]) => [state, word]));
}

export class Timeline {
  constructor(context, kind) {
    Object.assign(this, { context, kind, items: [], head: null, next: null, opened: null, isHeld: false });
  }

  ask(range) {
    return get("console/timeline", { kind: this.kind, name: this.context.name, ...range });
  }

  /** Fetch only what is new. While somebody reads the past, the list stands still. */
  async load() {
    if (this.isHeld || this.opened) return;
    titles ??= new Map(Object.entries(await get("console/event_titles")));
    const page = await this.ask({ after: this.head });
    if (this.isHeld || this.opened) return;
    if (this.head === null || page.next) [this.items, this.next] = [page.items, page.next];
    else this.items.unshift(...page.items);
    if (this.items.length > PAGE) [this.items, this.next] = [this.items.slice(0, PAGE), this.items[PAGE - 1].sequence];
    this.head = page.head;
  }

  async loadOlder() {
    const before = this.next;
    this.isHeld = true;
    const page = await this.ask({ before }).catch(() => null);
    if (page && before === this.next) [this.items, this.next] = [[...this.items, ...page.items], page.next];
    this.context.draw();
  }

  draw() {
    const [named, words] = [new Map(Object.entries(labels())), stateWords()];
    const follow = () => ((this.isHeld = false), (this.opened = null), this.context.refresh());
    const entries = this.items.map((event) => {
      const isOpen = this.opened === event.id;
      const toggle = () => ((this.opened = isOpen ? null : event.id), this.context.draw());
      return h("li", { "data-key": event.id }, [
        h("time", dateTime(event.time)),
        button(titles.has(event.type) ? t(titles.get(event.type)) : event.type, toggle, {
          "class": "plain",
          "aria-expanded": String(isOpen),
        }),
        h(
          "div.fields",
          Object.entries(event.data).map(([name, value]) =>
            this.field(name, (STATES.has(name) && words.get(value)) || value, named.get(name) ?? name),
          ),
        ),
        isOpen && h("pre", JSON.stringify(event, null, 2)),
      ]);
    });
    return card(t("Timeline"), (this.isHeld || this.opened) && button(t("Back to live"), follow), [
      entries.length ? h("ol.timeline", entries) : empty(t("Nothing has been recorded lately.")),
      this.next &&
        h(
          "p.empty",
          button(t("Older"), () => this.loadOlder()),
        ),
    ]);
  }

  field(name, value, label) {
    const isSelf = LINKS.get(name) === this.kind && value === this.context.name;
    if (value === null || value === "" || isSelf || UNSAID.test(name)) return null;
    if (typeof value === "object" && !Object.keys(value).length) return null;
    if (typeof value === "boolean") value = value ? t("yes") : t("no");
    const text = typeof value === "object" ? `[${Object.keys(value).length}]` : String(value);
    return h(
      "span",
      h("small", label),
      LINKS.has(name) && typeof value === "string" ? link(LINKS.get(name), text) : text.slice(0, 200),
    );
  }
}
