import { get, maybe } from "../api.js";
import { BLUE, GREY, ORANGE, chart, titled } from "../charts.js";
import { moment, whole, words } from "../format.js";
import { badge, card, columns, heading, notice, outside, provenance, warnings } from "../parts.js";
import { table } from "../table.js";

const TOO_SOON = "Nothing is scored yet. A day is scored once its readings are in, two days later.";
const NO_DRIFT = "The models were chosen afresh in this run, so there is nothing to drift from.";
const STATES = { published: "good", finished: "good", failed: "error", refused: "error" };
const DRIFT = [
  ["Signal", "signal"],
  ["Value", "value"],
  ["Unit", "unit"],
  ["Least", "least"],
  ["Most", "most"],
  ["State", "has_drifted", driftState],
];
const ODDS = [
  ["Day", "date"],
  ["Fleet", "fleet", words],
  ["Offers", "offers", whole],
  ["Stated, %", "stated_pct"],
  ["There, %", "there_pct"],
];
const RUNS = [
  ["Started", "started_at", moment],
  ["Job", "job"],
  ["For", "date"],
  ["Status", "status", (status) => badge(status, STATES[status])],
  ["Training", "training"],
  ["Error", "error"],
  [
    "Open in",
    "links",
    (links) => [outside("Airflow", links.airflow), " ", outside("Data Docs", links.data_docs)],
  ],
];

/** The models in force, how well they have done, and the latest runs. */
export async function models() {
  const paths = ["models", "models/accuracy", "models/drift", "models/offers"];
  const [runs, champions, accuracy, drift, odds] = await Promise.all([
    get("runs"),
    ...paths.map((path) => maybe(path)),
  ]);
  return [
    heading("Models"),
    warnings(accuracy),
    card("In force", "Each name opens that version in MLflow.", championTable(champions)),
    !accuracy.notes.length && accuracyCards(accuracy.data),
    columns(
      card("Drift", null, table(drift, DRIFT, NO_DRIFT)),
      card("Offers' odds", null, table(odds, ODDS, "No earlier offers have been scored.")),
    ),
    card("Runs", null, table(runs, RUNS, "Nothing has run yet. Start the daily job in Airflow.")),
    provenance(champions.run),
  ];
}

function championTable(champions) {
  return table(champions, [
    ["Model", "model", (name) => outside(name, champions.run.links[name]) ?? name],
    ["Design", "design"],
    ["Version", "number", whole],
    ["Chosen for", "chosen_for"],
    ["Held-out error, %", "held_out_mae_pct"],
  ]);
}

function driftState(hasDrifted, { value }) {
  if (hasDrifted) return badge("drifted", "warning");
  return value === null ? badge("too few days") : badge("steady", "good");
}

function accuracyCards(days) {
  if (!days.length) return card("Accuracy", null, notice(TOO_SOON));
  const x = days.map((row) => row.date);
  const line = (name, column, color) => ({
    name,
    x,
    y: days.map((row) => row[column]),
    mode: "lines+markers",
    line: { color },
  });
  const xaxis = titled("Delivery day", { type: "category", nticks: 5 });
  const errors = [
    line("Mean absolute error", "total_mae_pct", BLUE),
    line("Bias", "bias_pct", ORANGE),
  ];
  const aim = { name: "Aim", x, y: x.map(() => 90), mode: "lines", line: { color: GREY } };
  const coverage = [line("Inside the 90% band", "coverage_pct", BLUE), aim];
  const share = titled("% of half hours", { range: [0, 102] });
  return columns(
    card(
      "Error of the total",
      null,
      chart("Error and bias by day", errors, { xaxis, yaxis: titled("% of demand") }),
    ),
    card("Calibration", null, chart("Coverage by day", coverage, { xaxis, yaxis: share })),
  );
}
