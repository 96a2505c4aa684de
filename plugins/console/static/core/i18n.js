// The language, and how numbers and times are written. English text is its own key.

import fields from "../language/zh-fields.js";
import messages from "../language/zh-messages.js";
import values from "../language/zh-values.js";
import words from "../language/zh.js";
import eventTitles from "../zh-events.js";

const chinese = { ...eventTitles, ...words };

export let language = localStorage.getItem("language") ?? (navigator.language.startsWith("zh") ? "zh" : "en");

export function switchLanguage() {
  language = language === "zh" ? "en" : "zh";
  localStorage.setItem("language", language);
}

const translated = (table, english) => (language === "zh" && Object.hasOwn(table, english) ? table[english] : english);

/** `t("{0} of {1} online", 3, 4)` */
export const t = (english, ...parts) =>
  translated(chinese, english).replace(
    /\{(\d)\}/g,
    (_, n) => (typeof parts[n] === "number" ? number(parts[n]) : parts[n]),
  );

/** The name of a field of an event. */
export const fieldName = (name) => translated(fields, name).replace(/_s$/, " (s)").replaceAll("_", " ");

/** A word from one of the gateway's fixed vocabularies, such as `no_answer`. */
export const term = (word) => translated(values, word).replaceAll("_", " ");

const LONGEST_EXPLAINED = 1000;
const PATTERNS = Object.entries(messages).map(([english, text]) => {
  const pattern = english.replace(/[.*+?^$()|[\]\\]/g, "\\$&").replace(
    /\{(#?)\d\}/g,
    (_, isNumber) => (isNumber ? "([-+.\\de]+)" : "(.+?)"),
  );
  return { pattern: new RegExp(`^${pattern}$`, "s"), text };
});

/** A message of the gateway. One that has no translation is introduced by the kind of error, its `code`. */
export function explain(message, code) {
  if (language !== "zh" || !message || message.length > LONGEST_EXPLAINED) return message;
  for (const { pattern, text } of PATTERNS) {
    const found = message.match(pattern);
    if (found) return text.replace(/\{(\d)\}/g, (_, n) => explain(found[Number(n) + 1]));
  }
  const parts = message.split("; ");
  const each = parts.length > 1 ? parts.map((part) => explain(part)) : parts;
  if (each.some((part, n) => part !== parts[n])) return each.join("；");
  return code ? `${term(code)}：${message}` : message;
}

const NUMBERS = new Intl.NumberFormat("en", { maximumFractionDigits: 3 });
export const number = (value) => NUMBERS.format(value);

/** A measured value, with the digits that tell it from its limit. */
export const figure = (value) => (value == null ? "–" : String(Number(value.toPrecision(10))));

export const percent = (ratio) => (ratio == null ? "–" : `${(100 * ratio).toFixed(1)}%`);

export function duration(seconds) {
  if (seconds >= 730 * 86400) return t("over 2 years");
  if (seconds >= 2 * 86400) return t("{0} days", Math.round(seconds / 86400));
  if (seconds >= 2 * 3600) return t("{0} h", Math.round(seconds / 3600));
  if (seconds >= 120) return t("{0} min", Math.round(seconds / 60));
  return t("{0} s", Math.max(0, Math.round(seconds)));
}

export function bytes(count) {
  const [size, unit] = count >= 2 ** 30 ? [2 ** 30, "GiB"] : [2 ** 20, "MiB"];
  return `${number(Math.round((10 * count) / size) / 10)} ${unit}`;
}

// Times are shown in the gateway's zone, as in its logs, whatever the browser's is.
export const dateTime = (iso) => (iso ? iso.slice(0, 19).replace("T", " ") : "");
export const timeOfDay = (iso) => iso.slice(11, 19);

/** The gateway's wall time, some seconds before one of its own times, as a field for a date and time has it. */
export const earlier = (iso, seconds) =>
  new Date(Date.parse(iso.slice(0, 19) + "Z") - 1000 * seconds).toISOString().slice(0, 16);
