// Every page, in the order of the tabs. One without a title has no tab of its own, and lies `under` another's.
//
// `make(context)` returns {topics, load, draw}, and optionally {restMs, stream, hear}. `load` is called again
// when the gateway reports events of one of the `topics`; "*" is any. app.js describes the context.

import { t } from "./core/i18n.js";
import { destinations } from "./pages/data/destinations.js";
import { masterData } from "./pages/data/master-data.js";
import { sources } from "./pages/data/sources.js";
import { traffic } from "./pages/data/traffic.js";
import { alarms } from "./pages/line/alarms.js";
import { equipment } from "./pages/line/equipment.js";
import { oee } from "./pages/line/oee.js";
import { order, orders } from "./pages/line/orders.js";
import { overview } from "./pages/line/overview.js";
import { measurements } from "./pages/quality/measurements.js";
import { plan, plans } from "./pages/quality/plans.js";
import { quality } from "./pages/quality/quality.js";
import { cell } from "./pages/tracking/cell.js";
import { cells } from "./pages/tracking/cells.js";
import { hold, holds } from "./pages/tracking/holds.js";
import { search } from "./pages/tracking/search.js";
import { tray, trays } from "./pages/tracking/trays.js";

const stuck = (status) => status.destinations.filter((each) => each.last_error || each.dead_letters).length;

export const PAGES = [
  { id: "overview", make: overview, title: () => t("Overview") },
  { id: "equipment", make: equipment, under: "overview" },
  { id: "alarms", make: alarms, title: () => t("Alarms"), count: (status) => status.alarms },
  { id: "orders", make: orders, title: () => t("Orders") },
  { id: "order", make: order, under: "orders" },
  { id: "oee", make: oee, title: () => "OEE" },

  { id: "cells", make: cells, title: () => t("Cells"), beginsGroup: true },
  { id: "cell", make: cell, under: "cells" },
  { id: "trays", make: trays, title: () => t("Trays") },
  { id: "tray", make: tray, under: "trays" },
  { id: "holds", make: holds, title: () => t("Holds") },
  { id: "hold", make: hold, under: "holds" },
  { id: "quality", make: quality, title: () => t("Quality") },
  { id: "measurements", make: measurements, under: "quality" },
  { id: "plans", make: plans, title: () => t("Plans") },
  { id: "plan", make: plan, under: "plans" },

  { id: "sources", make: sources, title: () => t("Sources"), beginsGroup: true },
  { id: "destinations", make: destinations, title: () => t("Destinations"), count: stuck },
  { id: "traffic", make: traffic, title: () => t("Traffic") },
  { id: "master-data", make: masterData, title: () => t("Master data") },
  { id: "search", make: search },
];
