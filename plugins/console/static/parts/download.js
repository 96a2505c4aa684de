// Files that the reader takes away.

import { authorized } from "../core/api.js";
import { h } from "../core/dom.js";
import { t } from "../core/i18n.js";
import { withQuery } from "../core/place.js";
import { button } from "./components.js";
import { Dialog } from "./dialog.js";

function save(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Text that a spreadsheet would run as a formula gets an apostrophe. */
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
}

/** Saves `columns` of `items`, which may be a function that fetches them. */
export function csvButton(name, columns, items) {
  return exportButton(t("Export"), `${name}.csv`, async () => {
    const rows = (typeof items === "function" ? await items() : items).map((each) => columns.map((key) => each[key]));
    const lines = [columns, ...rows].map((row) => row.map(csvField).join(",") + "\r\n");
    return new Blob(["\ufeff", ...lines], { type: "text/csv" });
  });
}

/** Saves what a route answers. */
export const downloadButton = (text, name, path, query) =>
  exportButton(text, name, async () => (await authorized(withQuery(path, query))).blob());

const running = new Set();

function exportButton(text, name, make) {
  async function onclick(event) {
    if (running.has(name)) return;
    running.add(name);
    event.currentTarget.setAttribute("aria-busy", "true");
    try {
      save(name, await make());
    } catch (error) {
      new Dialog(text, (dialog) => [h("p.fault", error.message), h("footer", dialog.closeButton(t("Close")))]);
    } finally {
      running.delete(name);
    }
  }
  return button(text, onclick, { "data-key": name, "aria-busy": running.has(name) && "true" });
}
