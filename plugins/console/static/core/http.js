// One request, and its refusal in the reader's language.

import { explain, t } from "./i18n.js";

export class Refused extends Error {
  /** The status is 0 if there was no answer. `body` is the whole error reply. */
  constructor(status, message, body = {}) {
    super(message);
    Object.assign(this, { status, body });
  }
}

export async function send(url, options) {
  let reply;
  try {
    reply = await fetch(url, { cache: "no-store", credentials: "omit", ...options });
  } catch {
    throw new Refused(0, t("The gateway does not answer."));
  }
  if (reply.ok) return reply;
  const body = await reply.json().catch(() => ({}));
  throw new Refused(reply.status, explain(body.message ?? `HTTP ${reply.status}`, body.code), body);
}
