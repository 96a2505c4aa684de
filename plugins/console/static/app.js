// The frame: the login, the navigation, and keeping the page on the screen up to date.
//
// A page is a function of a `context` that returns {topics, load, draw}, and optionally {restMs, stream, hear}.
// `load` is called again when the gateway reports events of one of the `topics`; "*" is any.

import { destinations } from "./destinations.js";
import { h, patch } from "./dom.js";
import { equipment } from "./equipment.js";
import { listen, logIn, logOut, session } from "./api.js";
import { order, orders } from "./orders.js";
import { overview } from "./overview.js";
import { address, button, empty, icon } from "./components.js";
import { search } from "./search.js";
import { traffic } from "./traffic.js";
import { cell, tray, trays } from "./trays.js";
import { language, switchLanguage, t, timeOfDay } from "./i18n.js";

const PAGES = { overview, equipment, trays, tray, cell, orders, order, destinations, traffic, search };
const SECTION_OF = { equipment: "overview", tray: "trays", order: "orders" };
const QUIET_REFRESH_MS = 5000; // for what changes without an event here, such as another gateway's equipment

const root = document.getElementById("app");
const link = { status: null, lost: null, stop: null, query: null };
let shown = null;
let loginFault = "";

function open() {
  const [, given, encoded = ""] = location.hash.split("/");
  const kind = Object.hasOwn(PAGES, given) ? given : "overview";
  const current = (shown = { kind, key: location.hash || "#/", data: null, fault: "", loading: false, loadedAt: 0 });
  const context = {
    name: decoded(encoded),
    status: () => link.status,
    age: (iso) => (Date.parse(link.status.time) - Date.parse(iso)) / 1000,
    refresh: () => (current.wake?.(), refresh(current)),
    isShown: () => shown === current,
    draw,
    connect,
  };
  current.page = PAGES[kind](context);
  for (const dialog of document.querySelectorAll("dialog:not([aria-busy])")) dialog.close();
  connect();
  draw();
  refresh(current);
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** One load at a time. The rest after it grows with the time it took, so a busy gateway is asked less;
 * what the user asks for cuts it short. */
async function refresh(current) {
  current.due = true;
  if (current.loading) return;
  current.loading = true;
  while (current.due && current === shown && session.token) {
    const began = performance.now();
    current.due = false;
    try {
      [current.data, current.fault] = [await current.page.load(), ""];
    } catch (error) {
      if (error.status === undefined) reportError(error);
      current.fault = error.status === 0 ? "" : error.message;
    }
    current.loadedAt = performance.now();
    draw();
    const restMs = Math.min(4000, (current.page.restMs ?? 300) + 3 * (current.loadedAt - began));
    await new Promise((resolve) => setTimeout((current.wake = resolve), restMs));
  }
  current.loading = false;
}

/** A hidden tab lets go of its stream: a browser has only six connections to one host. */
function connect() {
  const query = session.token && !document.hidden ? JSON.stringify(shown.page.stream?.() ?? {}) : null;
  if (query === link.query) return;
  link.stop?.();
  link.query = query;
  link.stop = query && listen(JSON.parse(query), hear);
}

function hear(news) {
  const { page, loadedAt } = shown;
  page.hear?.(news);
  if (news.type === "changed") {
    if (page.topics.some((topic) => topic === "*" || news.topics.includes(topic))) refresh(shown);
    return;
  }
  if (news.type === "status") [link.status, link.lost] = [news, null];
  if (news.type === "lost") link.lost = news;
  const isOld = news.type === "status" && page.topics.length && performance.now() - loadedAt > QUIET_REFRESH_MS;
  if (news.type === "connected" || isOld) refresh(shown);
  draw();
}

function draw() {
  document.documentElement.lang = language === "zh" ? "zh-CN" : "en";
  document.title = session.token && link.status ? `${link.status.gateway_id} · mom-gateway` : "mom-gateway";
  if (!session.token) return patch(root, loginForm());
  const { page, data, fault, key } = shown;
  const content = data && link.status ? page.draw(data) : !fault && !link.lost && empty(t("Loading…"));
  patch(
    root,
    header(),
    h("div.notices", notices(fault)),
    h("main", { "data-key": key, "class": link.lost && "stale" }, content),
  );
}

function notices(fault) {
  const notice = (...text) => h("p.notice", { role: "alert" }, icon("warning"), text);
  const since = link.status && t("What you see is from {0}.", timeOfDay(link.status.time));
  if (link.lost) return notice(t("The connection to the gateway is lost."), " ", since, " ", link.lost.reason);
  return [
    link.status?.trouble && notice(t("Devices are being refused: {0}", link.status.trouble)),
    fault && notice(fault),
  ];
}

function header() {
  const here = SECTION_OF[shown.kind] ?? shown.kind;
  const stuck = link.status?.destinations.filter((each) => each.last_error || each.dead_letters).length;
  const tab = (kind, title, count) =>
    h("a", { "href": address(kind), "aria-current": kind === here && "page" }, title, count > 0 && h("b", count));
  const hint = t("Serial, tray, order or machine");
  return h("header.top", { "data-key": "top" }, [
    h("a.brand", { href: address("overview") }, logo(), link.status?.gateway_id),
    h("nav", [
      tab("overview", t("Overview")),
      tab("trays", t("Trays")),
      tab("orders", t("Orders")),
      tab("destinations", t("Destinations"), stuck),
      tab("traffic", t("Traffic")),
    ]),
    h("form.find", { role: "search", onsubmit: find }, icon("search"), [
      h("input", { "id": "find", "type": "search", "placeholder": hint, "aria-label": hint, "autocomplete": "off" }),
    ]),
    h("span.pulse", { class: link.lost && "lost" }, link.lost ? t("Disconnected") : t("Live")),
    h("span.who", session.client, !session.canWrite && h("small", t("read-only"))),
    languageButton(),
    button(t("Log out"), logOut),
  ]);
}

const logo = () => h("img", { src: "console/static/logo.svg", alt: "", width: 28, height: 28 });

const languageButton = () =>
  button(language === "zh" ? "English" : "中文", () => (switchLanguage(), draw(), refresh(shown)));

function find(event) {
  event.preventDefault();
  const field = event.target.elements.find;
  if (field.value.trim()) location.hash = address("search", field.value.trim());
  field.value = "";
  field.blur();
}

function loginForm() {
  async function onsubmit(event) {
    event.preventDefault();
    const { client, secret } = event.target.elements;
    try {
      await logIn(client.value.trim(), secret.value);
      loginFault = "";
      open();
    } catch (error) {
      loginFault = error.status === 401 ? t("The client or the secret is wrong.") : error.message;
      draw();
    }
  }
  const field = (title, attributes) => h("label", title, h("input", { required: true, ...attributes }));
  return h(
    "main.login",
    { "data-key": "login" },
    h("form.card", { onsubmit }, [
      h("h1", logo(), "mom-gateway"),
      field(t("Client"), { name: "client", autocomplete: "username", autocapitalize: "off", autofocus: true }),
      field(t("Secret"), { name: "secret", type: "password", autocomplete: "current-password" }),
      h("p.fault", { role: "alert" }, loginFault),
      h("button.primary", t("Log in")),
      h(
        "p.muted",
        t("Use a client of the settings file. Without one, the login is in admin-credentials.toml in the data folder."),
      ),
    ]),
    languageButton(),
  );
}

// A scanner types into whatever has the focus. Outside a field or a dialog, that means a search.
addEventListener("keydown", (event) => {
  const isText = /^\S$/.test(event.key) && !event.ctrlKey && !event.metaKey && !event.altKey;
  if (isText && !event.target.closest("input") && !document.querySelector("dialog")) {
    document.getElementById("find")?.focus();
  }
});
addEventListener("hashchange", () => (open(), scrollTo(0, 0)));
document.addEventListener("visibilitychange", connect);
session.onEnd = () => {
  link.status = link.lost = null;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  open();
};
open();
