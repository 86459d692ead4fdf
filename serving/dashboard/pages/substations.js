import { go } from "../address.js";
import { get } from "../api.js";
import { BLUE, ORANGE, chart, label, titled } from "../charts.js";
import { moment, whole, words } from "../format.js";
import { card, csvButton, field, heading, notice, provenance, select, tiles } from "../parts.js";
import { table } from "../table.js";

const DRAWN = 30;

export async function substations(params) {
  const [headroom, features] = await Promise.all([get("substations"), get("substations/features")]);
  if (!features.data.length && !headroom.data.length) {
    return [
      heading("Substations"),
      notice(
        "No substation is known. Load a `substations` table, and run `flexcast weekly substations`.",
      ),
    ];
  }
  const [scopeNote] = headroom.notes;
  if (scopeNote)
    return [heading("Substations"), notice(scopeNote, "warning"), provenance(headroom.run)];
  const loading = (row) => (row.rating_kw ? (100 * row.peak_kw) / row.rating_kw : 0);
  const rows = headroom.data.toSorted((one, other) => loading(other) - loading(one));
  const tightest = rows.filter(loading).slice(0, DRAWN);
  const ids = [...new Set(features.data.map((row) => row.substation_id))];
  const chosen = params.id ?? rows[0]?.substation_id ?? ids[0];
  return [
    heading("Substations"),
    tiles(
      ["Substations", whole(ids.length), `${rows.length} with a load curve`],
      ["Over their rating", whole(rows.filter((row) => row.headroom_kw < 0).length), "at the peak"],
    ),
    tightest.length > 0 &&
      card(
        "The tightest",
        null,
        chart(
          "Peak load against rating",
          [
            {
              type: "bar",
              x: tightest.map((row) => label(row.substation_id)),
              y: tightest.map(loading),
              marker: { color: tightest.map((row) => (loading(row) > 100 ? ORANGE : BLUE)) },
            },
          ],
          { xaxis: titled("Substation", { type: "category" }), yaxis: titled("Peak, % of rating") },
        ),
      ),
    card(
      ["Headroom", csvButton("substations")],
      null,
      table(
        { data: rows },
        [
          ["Substation", "substation_id"],
          ["Customers", "customers", whole],
          ["Source", "source"],
          ["Rating kW", "rating_kw"],
          ["Peak kW", "peak_kw"],
          ["At", "peak_ts", moment],
          ["Headroom kW", "headroom_kw"],
          ["Warning", "warning"],
        ],
        "No substation could be buddied. `flexcast buddy` says why.",
      ),
    ),
    card(
      [
        "Key features",
        field(
          "Substation",
          select(
            "id",
            ids.map((id) => [id, id]),
            chosen,
            go,
          ),
        ),
      ],
      null,
      table({ data: features.data.filter((row) => row.substation_id === chosen) }, [
        ["Feature", "feature", words],
        ["Value", "value"],
        ["Low", "low"],
        ["High", "high"],
        ["Source", "source"],
        ["Warning", "warning"],
      ]),
    ),
    provenance(headroom.run),
  ];
}
