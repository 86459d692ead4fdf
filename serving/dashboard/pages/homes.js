import { go } from "../address.js";
import { get, maybe } from "../api.js";
import { BLUE, INK, chart, dayChart, inKw, titled } from "../charts.js";
import { clock, groups, longDay, number, whole, words } from "../format.js";
import {
  card,
  columns,
  csvButton,
  dayPicker,
  el,
  field,
  heading,
  link,
  notice,
  provenance,
  select,
} from "../parts.js";
import { table } from "../table.js";

const OWN_COLUMNS = ["unit_id", "ts", "status", "event_id", "run_id"];
const score = (value) => number(value, 2);

export async function homes(params) {
  const [byGroup, byHome] = await Promise.all([maybe("scores"), maybe("homes/scores")]);
  const windows = groups(byHome.data, "window");
  const chosen = params.window ?? [...windows.keys()][0];
  const ranked = windows.get(chosen) ?? [];
  const unit = el("input", { name: "unit", required: true });
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = link("", "home", { unit: unit.value }).hash;
  };
  const opener = el(
    "form",
    { className: "inline", onsubmit },
    field("Unit id", unit),
    el("button", { type: "submit" }, "Open"),
  );
  if (byGroup.why) return [heading("Homes", opener), notice(byGroup.why)];
  const spread = {
    type: "histogram",
    x: ranked.map((row) => row.flexiscore),
    xbins: { start: 0, size: 0.05 },
    marker: { color: BLUE },
  };
  return [
    heading("Homes", opener),
    byGroup.notes.map((note) => notice(note, "warning")),
    columns(
      ranked.length > 0 &&
        card(
          "FlexiScore",
          "The share of days on which a home drew a large load at an unusual time.",
          chart("The spread of scores", [spread], {
            bargap: 0.06,
            xaxis: titled("FlexiScore, 0 to 1"),
            yaxis: titled("Homes"),
          }),
        ),
      card(
        "By GSP Group",
        null,
        table(byGroup, [
          ["GSP Group", "gsp_group"],
          ["Window", "window"],
          ["Scored", "scored_homes", whole],
          ["Mean", "mean_flexiscore", score],
          ["Top tenth from", "p90_flexiscore", score],
        ]),
      ),
    ),
    card(
      [
        "Whom to recruit",
        ranked.length > 0 && [
          field(
            "Window",
            select(
              "window",
              [...windows.keys()].map((name) => [name, name]),
              chosen,
              go,
            ),
          ),
          csvButton("homes/scores", { window: chosen }),
        ],
      ],
      null,
      table({ ...byHome, data: ranked }, [
        ["Rank", "rank", whole],
        ["Unit", "unit_id", (id) => link(id, "home", { unit: id })],
        ["FlexiScore", "flexiscore", score],
        ["Days seen", "observed_days", whole],
        ["GSP Group", "gsp_group"],
        ["No score because", "reason"],
      ]),
    ),
    provenance(byGroup.run),
  ];
}

export async function home(params) {
  const found = await get("homes/baseline", {
    unit_id: params.unit,
    date: params.date,
    method: params.method,
  });
  const rows = found.data,
    day = params.date ?? found.run.date;
  const spans = rows
    .filter((row) => row.event_id)
    .map((row) => [row.ts, Date.parse(row.ts) + 1800000]);
  const terms = Object.keys(rows[0]).filter((name) => !OWN_COLUMNS.includes(name));
  const reasons = [...groups(found.days, "reason")].map(([reason, days]) => ({
    reason,
    count: days.length,
    dates: days.map((each) => each.date.slice(0, 10)).join(", "),
  }));
  return [
    heading(`${params.unit} on ${longDay(day)}`, dayPicker(day)),
    card(
      `Baseline by ${found.method}`,
      found.notes.join(" "),
      dayChart(
        "The home's baseline and readings",
        rows.map((row) => row.ts),
        [
          inKw("Baseline", rows, "baseline_kwh", { line: { color: BLUE, width: 2.5 } }),
          inKw("Metered", rows, "metered_kwh", { line: { color: INK, width: 1.5 } }),
        ],
        spans,
      ),
    ),
    card(
      "Days used and left out",
      null,
      table(
        { data: reasons },
        [
          ["Reason", "reason"],
          ["Days", "count", whole],
          ["Dates", "dates"],
        ],
        "This method uses no earlier day.",
      ),
    ),
    card(
      "Each half hour, in kWh",
      null,
      table(found, [
        ["Time", "ts", clock],
        ...terms.map((name) => [words(name), name, (kwh) => number(kwh, 3)]),
      ]),
    ),
    provenance(found.run),
  ];
}
