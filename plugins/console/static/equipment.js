// One machine. A cabinet also has the grid of its channels.

import { commandDialog, verbs } from "./commands.js";
import { h } from "./dom.js";
import { all, api, get, session } from "./api.js";
import { channelLooks, equipmentLooks, protocolOf, stateOf } from "./badges.js";
import { alarmCard } from "./overview.js";
import { address, badge, button, card, facts, heading, icon, link, look, tally } from "./components.js";
import { Timeline } from "./timeline.js";
import { dateTime, duration, number, t } from "./i18n.js";

export function equipment(context) {
  const code = context.name;
  const timeline = new Timeline(context, "equipment");
  const selected = new Set();
  let [anchor, isRemote] = [null, false];

  async function load() {
    const machine = await get(api`equipment/${code}`);
    isRemote = Boolean(machine.gateway) && machine.gateway !== context.status()?.gateway_id;
    if (machine.stale) return { machine, channels: [], alarms: [] }; // only its own gateway knows more
    const [channels, alarms] = await Promise.all([
      all(api`equipment/${code}/channels`),
      all(api`alarms`, { equipment: code }),
      timeline.load(),
    ]);
    return { machine, channels, alarms };
  }

  function draw({ machine, channels, alarms }) {
    const offset = machine.clock_offset_s;
    return [
      heading(
        machine.name || t("Equipment"),
        code,
        badge(equipmentLooks()[stateOf(machine)]),
        facts(
          [t("Gateway"), machine.gateway],
          [t("Workplace"), machine.workplace],
          [t("Protocol"), protocolOf(machine)],
          [t("Its own word"), machine.device_state],
          [t("Last heard"), machine.last_heard && t("{0} ago", duration(context.age(machine.last_heard)))],
          [t("Clock offset"), Math.abs(offset) >= 2 && (offset > 0 ? "+" : "−") + duration(Math.abs(offset))],
        ),
        h("a.button", { href: address("traffic", code) }, t("Traffic")),
      ),
      machine.stale && h("p.fault", t("Its gateway is not heard, so its present state is unknown.")),
      channels.length > 0 && grid(machine, channels),
      isRemote && h("p.muted", t("Its timeline and traffic are in the console of {0}.", machine.gateway)),
      h("div.split", { "data-key": "past" }, timeline.draw(), alarmCard(context, alarms, false)),
    ];
  }

  function select(numbers, wanted) {
    for (const each of numbers) wanted ? selected.add(each) : selected.delete(each);
    context.draw();
  }

  function grid(machine, channels) {
    const looks = channelLooks();
    const lookOf = (state) => looks.get(state) ?? look("off", "question", state ?? "?");
    const numbersIn = (test) => channels.filter(test).map((each) => each.channel);
    const counts = tally(channels.map((each) => each.state));
    const legend = [...new Set([...looks.keys(), ...counts.keys()])]
      .filter((state) => counts.has(state))
      .map((state) => {
        const content = [badge(lookOf(state)), number(counts.get(state))];
        const choose = () => (
          selected.clear(),
          select(
            numbersIn((each) => each.state === state),
            true,
          )
        );
        const attributes = { "class": "chip", "data-key": String(state) };
        return session.canWrite ? button(content, choose, attributes) : h("span", attributes, content);
      });

    function slot(each) {
      const [n, { tone, shape, word }] = [each.channel, lookOf(each.state)];
      const title = [word, each.message, each.barcode, each.process, dateTime(each.since)].filter(Boolean).join("\n");
      const content = [
        h("b", n, icon(shape)),
        h("span", word),
        h("small", h("bdi", (tone === "bad" && each.message) || each.barcode)),
      ];
      const attributes = { "class": `slot ${tone}`, title, "data-channel": n };
      if (!session.canWrite)
        return h("a", { ...attributes, href: each.barcode && address("cell", each.barcode) }, content);
      const onclick = (event) => {
        const from = event.shiftKey && anchor ? anchor : n;
        anchor = n;
        select(
          numbersIn(({ channel }) => channel >= Math.min(from, n) && channel <= Math.max(from, n)),
          !selected.has(n),
        );
      };
      return button(content, onclick, { ...attributes, "aria-pressed": String(selected.has(n)) });
    }

    return card(t("Channels"), h("div.tools", legend), [
      !machine.online && h("p.fault", t("The cabinet is offline. These are the states that it last reported.")),
      h("div.slots.channels", { "data-key": "grid", "class": !machine.online && "stale" }, channels.map(slot)),
      session.canWrite && controls(machine, channels),
    ]);
  }

  function controls(machine, channels) {
    const chosen = channels.filter((each) => selected.has(each.channel));
    const [one] = chosen.length === 1 ? chosen : [];
    const ask = (action) => () => commandDialog(code, action, chosen, (done) => select([done], false));
    const shapes = { start: "play", stop: "stop", pause: "pause", resume: "again" };
    return h("div.controls", { "data-key": "controls" }, [
      button(t("Select all"), () =>
        select(
          channels.map((each) => each.channel),
          true,
        ),
      ),
      button(t("Clear"), () => select([...selected], false), { disabled: !chosen.length }),
      h(
        "span",
        chosen.length ? t("{0} selected", chosen.length) : t("Click channels to select them. Shift selects a range."),
        one && [link("cell", one.barcode), one.process, one.message].filter(Boolean).map((part) => [" · ", part]),
      ),
      Object.entries(verbs()).map(([action, verb]) =>
        button([icon(shapes[action]), verb], ask(action), {
          class: { start: "primary", stop: "danger" }[action],
          disabled: !chosen.length || !machine.online,
        }),
      ),
    ]);
  }

  /** Another gateway's events are not announced here. */
  const hear = (news) => isRemote && news.type === "status" && context.refresh();

  return { topics: ["*"], load, draw, hear };
}
