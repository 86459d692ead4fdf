import { get } from "../api.js";
import { BLUE, INK, ORANGE, chart, label, titled } from "../charts.js";
import { moment, power, whole, words } from "../format.js";
import { card, heading, provenance, tiles, warnings } from "../parts.js";
import { pagedTable } from "../table.js";

const DRAWN = 20;
const NONE = "No substation has a load curve. That needs its monitor's readings or its customers.";
const HEADROOM = [
  ["Substation", "substation_id"],
  ["Customers", "customers", whole],
  ["Source", "source"],
  ["Rating kW", "rating_kw"],
  ["Peak kW", "peak_kw"],
  ["At", "peak_ts", moment],
  ["Headroom kW", "headroom_kw"],
  ["Warning", "warning"],
];
const FEATURES = [
  ["Substation", "substation_id"],
  ["Feature", "feature", words],
  ["Value", "value"],
  ["Low", "low"],
  ["High", "high"],
  ["Source", "source"],
  ["Warning", "warning"],
];

/** Every substation's headroom and features, and a chart of those that have the least room. */
export async function substations() {
  const headroom = await get("substations");
  const rated = headroom.data.filter((row) => typeof row.headroom_kw === "number");
  const tightest = rated.toSorted((one, other) => one.headroom_kw - other.headroom_kw);
  const over = rated.filter((row) => row.headroom_kw < 0);
  return [
    heading("Substations"),
    warnings(headroom),
    rated.length > 0 && [
      tiles(
        ["With a load curve", whole(headroom.total), "measured, or built from similar homes"],
        ["Over their rating", whole(over.length), "at the peak"],
        ["Least headroom", power(tightest[0].headroom_kw), tightest[0].substation_id],
      ),
      card("The tightest", null, peakChart(tightest.slice(0, DRAWN))),
    ],
    card("Headroom", null, pagedTable("substations", { sort: "headroom_kw" }, HEADROOM, NONE)),
    card(
      "Key features",
      "Where a substation has no monitor, they are predicted, with a range.",
      pagedTable("substations/features", {}, FEATURES),
    ),
    provenance(headroom.run),
  ];
}

function peakChart(rows) {
  const x = rows.map((row) => label(row.substation_id));
  const color = rows.map((row) => (row.headroom_kw < 0 ? ORANGE : BLUE));
  const dash = { symbol: "line-ew", size: 16, line: { color: INK, width: 2 } };
  return chart(
    "Peak load against rating",
    [
      { name: "Peak", type: "bar", x, y: rows.map((row) => row.peak_kw), marker: { color } },
      { name: "Rating", mode: "markers", x, y: rows.map((row) => row.rating_kw), marker: dash },
    ],
    { xaxis: titled("Substation", { type: "category" }), yaxis: titled("kW") },
  );
}
