// Destinations, and the events that they refused.

import { h } from "./dom.js";
import { act, api, get, session } from "./api.js";
import { badge, button, card, confirmed, empty, heading, link, look, pager, table } from "./components.js";
import { dateTime, duration, number, t } from "./i18n.js";

export const LATE_S = 60;
const MOST_OPEN = 10; // destinations whose dead letters are listed together

function stateOf(each) {
  if (!each.active) return look("off", "barred", t("Removed"));
  if (each.last_error) return look("bad", "cross", t("Failing"));
  return each.oldest_age_s > LATE_S ? look("warn", "warning", t("Behind")) : look("good", "check", t("Flowing"));
}

export function destinationTable(items, tools) {
  if (!items.length) return empty(t("No destination is set, so events stay in the gateway."));
  const rows = items.map((each) => [
    each.name,
    [link("destinations", each.name), " ", each.kind !== each.name && h("small", each.kind)],
    badge(stateOf(each)),
    number(each.backlog),
    each.backlog ? duration(each.oldest_age_s) : "–",
    each.dead_letters ? badge(look("warn", "warning", number(each.dead_letters))) : "0",
    h("span.reason", { title: each.last_error }, each.last_error ?? "–"),
    ...(tools ? [tools(each)] : []),
  ]);
  const titles = [
    t("Name"),
    t("State"),
    ">" + t("Backlog"),
    ">" + t("Oldest"),
    ">" + t("Dead letters"),
    t("Last error"),
  ];
  return table(tools ? [...titles, ">"] : titles, rows);
}

export function destinations(context) {
  const trails = new Map();
  let [opened, counts] = [null, ""];
  const chosen = (items) => items.filter((each) => !context.name || each.name === context.name);
  const trailOf = (name) => trails.get(name) ?? trails.set(name, []).get(name);

  async function load() {
    const named = chosen((await get(api`destinations`)).items)
      .filter((each) => each.dead_letters)
      .slice(0, MOST_OPEN);
    const pages = named.map(async ({ name, dead_letters }) => {
      const page = await get(api`destinations/${name}/dead-letters`, { limit: 25, after: trailOf(name).at(-1) });
      return { name, count: dead_letters, ...page };
    });
    return Promise.all(pages);
  }

  /** No event tells of a new dead letter, but the status does. */
  function hear(news) {
    const now = news.destinations?.map((each) => each.dead_letters).join();
    if (news.type === "status" && now !== counts) context.refresh();
    counts = now ?? counts;
  }

  const ask = (verb, text, method, path) => () =>
    confirmed(verb, text, verb, () => act(method, path).then(context.refresh));

  function parkButton({ name, active, backlog, last_error }) {
    const text = t("The next event for {0} becomes a dead letter, so that those behind it can go.", name);
    return (
      active &&
      backlog > 0 &&
      last_error &&
      button(t("Park next"), ask(t("Park next"), text, "POST", api`destinations/${name}/park`))
    );
  }

  function letterTools(name, path, count, [replay, discard]) {
    return (
      session.canWrite &&
      h("div.tools", [
        button(replay, ask(replay, t("Send these events to {0} again: {1}.", name, count), "POST", `${path}/replay`)),
        button(discard, ask(discard, t("{0} will never get these events: {1}.", name, count), "DELETE", path)),
      ])
    );
  }

  function letters({ name, count, items, next }) {
    const path = api`destinations/${name}/dead-letters`;
    const rows = items.map(({ event, reason, parked_at }) => {
      const key = `${name} ${event.sequence}`;
      const toggle = () => ((opened = opened === key ? null : key), context.draw());
      return [
        key,
        h("time", dateTime(parked_at)),
        [
          button(event.type, toggle, { "class": "plain", "aria-expanded": String(opened === key) }),
          [" ", event.subject],
          opened === key && h("pre", JSON.stringify(event, null, 2)),
        ],
        reason,
        letterTools(name, `${path}/${event.sequence}`, 1, [t("Replay"), t("Discard")]),
      ];
    });
    const tools = [
      pager(trailOf(name), next, context.refresh),
      letterTools(name, path, count, [t("Replay all"), t("Discard all")]),
    ];
    return card(
      t("Dead letters of {0}", name),
      h("div.tools", tools),
      table([t("Time"), t("Event"), t("Reason"), ">"], rows),
    );
  }

  const draw = (pages) => [
    heading(context.name && t("Destinations"), context.name || t("Destinations")),
    card(t("Queues"), null, destinationTable(chosen(context.status().destinations), session.canWrite && parkButton)),
    pages.length ? pages.map(letters) : card(t("Dead letters"), null, empty(t("No event has been refused."))),
  ];

  return { topics: ["destination"], load, draw, hear };
}
