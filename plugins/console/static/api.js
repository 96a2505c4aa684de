// The login, calls to the API, and the stream of news.

import { t } from "./i18n.js";

const SILENCE_MS = 6000;
const RETRY_MS = 1500;

/** The token survives a reload of its tab. The secret, which renews it, is kept in memory alone. */
export const session = { ...JSON.parse(sessionStorage.getItem("session")), onEnd() {} };
let secret = null;

export class Refused extends Error {
  /** The status is 0 if there was no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function send(url, options) {
  let reply;
  try {
    reply = await fetch(url, { cache: "no-store", credentials: "omit", ...options });
  } catch {
    throw new Refused(0, t("The gateway does not answer."));
  }
  if (reply.ok) return reply;
  throw new Refused(reply.status, (await reply.json().catch(() => ({}))).message ?? `HTTP ${reply.status}`);
}

export async function logIn(client, given) {
  const body = new URLSearchParams({ grant_type: "client_credentials", client_id: client, client_secret: given });
  const grant = await (await send("api/v1/token", { method: "POST", body })).json();
  await send("api/v1/status", { headers: { Authorization: `Bearer ${grant.access_token}` } });
  const stored = { client, token: grant.access_token, canWrite: grant.scope.split(" ").includes("write") };
  sessionStorage.setItem("session", JSON.stringify(stored));
  Object.assign(session, stored);
  secret = given;
}

export function logOut() {
  sessionStorage.removeItem("session");
  session.token = secret = null;
  session.onEnd();
}

async function authorized(url, options = {}) {
  const headers = () => ({ "Authorization": `Bearer ${session.token}`, "Content-Type": "application/json" });
  try {
    return await send(url, { ...options, headers: headers() });
  } catch (error) {
    if (error.status !== 401) throw error;
  }
  try {
    if (secret === null) throw new Refused(401, t("Please log in again."));
    await logIn(session.client, secret);
  } catch (error) {
    if (session.token && [401, 403].includes(error.status)) logOut();
    throw error;
  }
  return send(url, { ...options, headers: headers() });
}

function withQuery(path, query) {
  const given = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  return given ? `${path}?${given}` : path;
}

/** A path of the operator API, with each name escaped: api`equipment/${code}` */
export const api = (parts, ...names) => "api/v1/" + String.raw(parts, ...names.map(encodeURIComponent));

export const get = async (path, query = {}) => (await authorized(withQuery(path, query))).json();

export const act = async (method, path, body = {}) =>
  (await authorized(path, { method, body: JSON.stringify(body) })).json();

/** Every item of a list, through all its pages. */
export async function all(path, query = {}) {
  const items = [];
  for (let after = ""; after !== undefined;) {
    const page = await get(path, { ...query, after });
    items.push(...page.items);
    after = page.next;
  }
  return items;
}

/** Give each piece of news to `hear`, and reconnect for ever. Returns the function that ends it. */
export function listen(query, hear) {
  let [connection, ended] = [null, false];

  async function read() {
    const current = (connection = new AbortController());
    let watchdog = setTimeout(() => current.abort(), SILENCE_MS); // a pulled cable closes nothing
    try {
      const reply = await authorized(withQuery("console/stream", query), { signal: current.signal });
      const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
      hear({ type: "connected" });
      for (let rest = "", piece; !(piece = await reader.read()).done;) {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => current.abort(), SILENCE_MS);
        const lines = (rest + piece.value).split("\n");
        rest = lines.pop();
        for (const line of lines) if (!ended) hear(JSON.parse(line));
      }
    } finally {
      clearTimeout(watchdog);
      current.abort();
    }
  }

  (async () => {
    while (!ended) {
      try {
        await read(); // it ends in good order when the token does: then go on at once, with a new one
      } catch (error) {
        if (!ended) hear({ type: "lost", reason: error.status ? error.message : "" });
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  })();
  return () => {
    ended = true;
    connection.abort();
  };
}
