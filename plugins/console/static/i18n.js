// The language, and how numbers and times are written. English text is its own key.

import words from "./zh.js";
import eventTitles from "./zh-events.js";

const chinese = { ...eventTitles, ...words };

export let language = localStorage.getItem("language") ?? (navigator.language.startsWith("zh") ? "zh" : "en");

export function switchLanguage() {
  language = language === "zh" ? "en" : "zh";
  localStorage.setItem("language", language);
}

/** `t("{0} of {1} online", 3, 4)` */
export function t(english, ...values) {
  const text = language === "zh" && Object.hasOwn(chinese, english) ? chinese[english] : english;
  return text.replace(/\{(\d)\}/g, (_, n) => (typeof values[n] === "number" ? number(values[n]) : values[n]));
}

const NUMBERS = new Intl.NumberFormat("en", { maximumFractionDigits: 3 });
export const number = (value) => NUMBERS.format(value);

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
