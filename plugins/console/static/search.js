// One box for a serial, a tray, an order or a machine. A single match opens at once.

import { all, api, get } from "./api.js";
import { address, card, empty, heading, link, table } from "./components.js";
import { t } from "./i18n.js";

const MOST_MACHINES = 50;

export function search(context) {
  async function load() {
    const text = context.name.normalize("NFKC"); // an input method may have made the characters full-width
    const ask = (q) => get("console/search", { q }).then((page) => page.items);
    const [equipment, ...things] = await Promise.all([
      all(api`equipment`),
      ...[...new Set([context.name, text])].map(ask),
    ]);
    const isExact = ({ name }) => name.normalize("NFKC").toLowerCase() === text.toLowerCase();
    const machines = equipment
      .filter((each) => `${each.code}\n${each.name}`.normalize("NFKC").toLowerCase().includes(text.toLowerCase()))
      .map((each) => ({ kind: "equipment", name: each.code }))
      .sort((a, b) => isExact(b) - isExact(a));
    const found = [...machines.slice(0, MOST_MACHINES), ...things.flat()];
    const exact = found.filter(isExact);
    if (exact.length === 1 && context.isShown()) location.replace(address(exact[0].kind, exact[0].name));
    return found;
  }

  function draw(found) {
    const kinds = { equipment: t("Equipment"), cell: t("Serial"), tray: t("Tray"), order: t("Order") };
    const rows = found.map(({ kind, name }) => [`${kind} ${name}`, link(kind, name), kinds[kind]]);
    return [
      heading(t("Search"), context.name),
      card(
        t("Matches"),
        null,
        rows.length ? table([t("Name"), t("Kind")], rows) : empty(t("Nothing of this name is known.")),
      ),
    ];
  }

  return { topics: [], load, draw };
}
