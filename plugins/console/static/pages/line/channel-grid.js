// A cabinet's channels: choosing them with a pointer or with keys, and the commands for those chosen.

import { h } from "../../core/dom.js";
import { dateTime, number, t } from "../../core/i18n.js";
import { address } from "../../core/place.js";
import { session } from "../../core/session.js";
import { channelLabel, channelLooks } from "../../parts/badges.js";
import {
  badge,
  button,
  card,
  commandButton,
  dotted,
  gridKeys,
  icon,
  link,
  look,
  tally,
} from "../../parts/components.js";
import { commandDialog, correctionDialog, verbs } from "./commands.js";
import { startDialog, trayStartDialog } from "./start.js";

const SHAPES = { start: "play", stop: "stop", pause: "pause", resume: "again" };

/** `1-3,7` and back. */
function written(numbers) {
  const ranges = [];
  for (const n of [...numbers].sort((a, b) => a - b)) {
    if (ranges.at(-1)?.[1] === n - 1) ranges.at(-1)[1] = n;
    else ranges.push([n, n]);
  }
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(",");
}

function isWithin(text, n) {
  const ranges = text.split(",").map((range) => range.split("-").map(Number));
  return ranges.some(([first, last = first]) => first <= n && n <= last);
}

export class ChannelGrid {
  channels = [];
  anchor = null; // where a range with Shift begins

  constructor(context) {
    this.context = context;
    this.focused = Number(context.state.channel) || null; // the grid's one stop for Tab
    this.toReveal = this.focused;
  }

  isSelected = ({ channel }) => isWithin(this.context.state.selected ?? "", channel);

  /** Select the channels for which `test(channel, isSelected)` holds. */
  select(test) {
    const chosen = this.channels.filter((each) => test(each, this.isSelected(each)));
    this.context.remember({ selected: written(chosen.map((each) => each.channel)) });
  }

  selectRange(from, to, wanted) {
    this.select(({ channel }, was) => (channel >= Math.min(from, to) && channel <= Math.max(from, to) ? wanted : was));
  }

  lookOf = (state) => this.looks.get(state) ?? look("off", "question", state ?? "?");

  legend() {
    const counts = tally(this.channels.map((each) => each.state));
    return [...new Set([...this.looks.keys(), ...counts.keys()])].filter((state) => counts.has(state)).map(
      (state) => {
        const content = [badge(this.lookOf(state)), number(counts.get(state))];
        const attributes = { class: "chip", "data-key": String(state) };
        const choose = () => this.select((each) => each.state === state);
        return session.canWrite ? button(content, choose, attributes) : h("span", attributes, content);
      },
    );
  }

  slot(each) {
    const n = each.channel;
    const { tone, shape, word } = this.lookOf(each.state);
    const content = [
      h("b", n, icon(shape)),
      h("span", word),
      h("small", h("bdi", (tone === "bad" && each.message) || each.barcode)),
    ];
    const attributes = {
      class: `slot ${tone}`,
      title: [word, each.message, each.barcode, each.process, dateTime(each.since)].filter(Boolean).join("\n"),
      tabindex: n === this.focused ? 0 : -1,
      "data-channel": n,
      "aria-current": String(n) === this.context.state.channel && "true",
    };
    if (!session.canWrite) {
      const href = address("equipment", this.context.name, { channel: n });
      return h("a", { ...attributes, href }, content);
    }
    const onclick = (event) => {
      const from = event.shiftKey && this.anchor ? this.anchor : n;
      this.anchor = this.focused = n;
      this.selectRange(from, n, !this.isSelected(each));
    };
    return button(content, onclick, { ...attributes, "aria-pressed": String(this.isSelected(each)) });
  }

  moved(from, to, event) {
    this.focused = Number(to.dataset.channel);
    if (event.shiftKey && session.canWrite) this.selectRange(Number(from.dataset.channel), this.focused, true);
    else this.context.draw();
  }

  /** What the grid has no room for, of the one channel that is selected or that the address names. */
  details(chosen) {
    const named = this.channels.find((each) => String(each.channel) === this.context.state.channel);
    const one = chosen.length === 1 ? chosen[0] : !chosen.length && named;
    const hint = session.canWrite && t("Click channels to select them. Shift selects a range.");
    return h(
      "span.details",
      dotted(
        chosen.length ? t("{0} selected", chosen.length) : !one && hint,
        ...(one ?
          [
            channelLabel(one.channel),
            link("cell", one.barcode),
            one.process,
            one.message,
            t("{0} since {1}", this.lookOf(one.state).word, dateTime(one.since)),
          ] :
          []),
      ),
    );
  }

  commands(machine, chosen) {
    const obeyed = (done) => this.select(({ channel }, was) => was && !done.includes(channel));
    const run = (action) => () =>
      action === "start" ?
        startDialog(machine.code, chosen, obeyed) :
        commandDialog(machine.code, action, chosen, obeyed);
    return [
      h(
        "div.tools",
        Object.entries(verbs()).map(([action, verb]) =>
          commandButton([icon(SHAPES[action]), verb], run(action), {
            class: { start: "primary", stop: "danger" }[action],
            disabled: !chosen.length || !machine.online,
          })
        ),
      ),
      h("div.tools", [
        commandButton(t("Start a tray"), () => trayStartDialog(machine.code), { disabled: !machine.online }),
        commandButton(t("Correct barcode"), () => correctionDialog(machine.code, chosen[0]), {
          disabled: chosen.length !== 1,
        }),
        button(t("Select all"), () => this.select(() => true)),
        button(t("Clear"), () => this.select(() => false), { disabled: !chosen.length }),
      ]),
    ];
  }

  /** Show the channel that an alarm has led to. */
  reveal() {
    document.querySelector(".slot[aria-current]")?.scrollIntoView({ block: "nearest" });
    this.toReveal = null;
  }

  draw(machine, channels) {
    this.channels = channels;
    this.looks = channelLooks();
    if (!channels.some((each) => each.channel === this.focused)) this.focused = channels[0].channel;
    if (this.toReveal) queueMicrotask(() => this.reveal());
    const chosen = channels.filter(this.isSelected);
    const onkeydown = gridKeys((...move) => this.moved(...move));
    return card(t("Channels"), h("div.tools", this.legend()), [
      !machine.online && h("p.fault", t("The cabinet is offline. These are the states that it last reported.")),
      h(
        "div.slots.channels",
        { "data-key": "grid", class: !machine.online && "stale", onkeydown },
        channels.map((each) => this.slot(each)),
      ),
      h(
        "div.controls",
        { "data-key": "controls" },
        session.canWrite && this.commands(machine, chosen),
        this.details(chosen),
      ),
    ]);
  }
}
