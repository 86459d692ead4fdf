import { get, maybe, session } from "../api.js";
import { BLUE, GREY, ORANGE, chart, titled } from "../charts.js";
import { moment, whole, words } from "../format.js";
import { card, columns, el, heading, notice } from "../parts.js";
import { table } from "../table.js";

const TOO_SOON =
  "Nothing is scored yet. A published day is scored once its readings are in, two days later.";

export async function models() {
  const runs = await get("runs");
  const [champions, accuracy, drift, offers] = await Promise.all(
    ["models", "models/accuracy", "models/drift", "models/offers"].map((path) => maybe(path)),
  );
  const outside = (text, href) => el("a", { href, target: "_blank", rel: "noreferrer" }, text);
  const inMlflow = (name, row) =>
    outside(name, new URL(`#/models/${name}/versions/${row.number}`, session.mlflow_url));
  const days = accuracy.data;
  const line = (name, y, color, more) => ({
    name,
    x: days.map((row) => row.date),
    y,
    mode: "lines+markers",
    line: { color },
    ...more,
  });
  const column = (name) => days.map((row) => row[name]);
  const byDay = (title, traces, yaxis) =>
    days.length
      ? chart(title, traces, {
          xaxis: titled("Delivery day", { type: "category", nticks: 5 }),
          yaxis,
        })
      : notice(TOO_SOON);
  return [
    heading(
      "Models",
      el(
        "span",
        null,
        outside("MLflow", session.mlflow_url),
        " · ",
        outside("Airflow", session.airflow_url),
      ),
    ),
    accuracy.notes.map((note) => notice(note, "warning")),
    card(
      "Champions",
      null,
      table(champions, [
        ["Model", "model", inMlflow],
        ["Design", "design"],
        ["Version", "number", whole],
        ["Chosen for", "chosen_for"],
        ["Held-out error, %", "held_out_mae_pct"],
      ]),
    ),
    !accuracy.notes.length &&
      columns(
        card(
          "Error of the total",
          null,
          byDay(
            "Error and bias by day",
            [
              line("Mean absolute error", column("total_mae_pct"), BLUE),
              line("Bias", column("bias_pct"), ORANGE),
            ],
            titled("% of demand"),
          ),
        ),
        card(
          "Calibration",
          null,
          byDay(
            "Coverage by day",
            [
              line("Inside the 90% band", column("coverage_pct"), BLUE),
              line(
                "Aim",
                days.map(() => 90),
                GREY,
                { mode: "lines" },
              ),
            ],
            titled("% of half hours", { range: [0, 102] }),
          ),
        ),
      ),
    columns(
      card(
        "Drift",
        null,
        table(
          drift,
          [
            ["Signal", "signal"],
            ["Value", "value"],
            ["Unit", "unit"],
            ["Least", "least"],
            ["Most", "most"],
            [
              "State",
              "has_drifted",
              (is, row) => (is ? "drifted" : row.value === null ? "too few days" : "steady"),
            ],
          ],
          "The models were chosen afresh in this run, so there is nothing to drift from.",
        ),
      ),
      card(
        "Offers' odds",
        null,
        table(
          offers,
          [
            ["Day", "date"],
            ["Fleet", "fleet", words],
            ["Offers", "offers", whole],
            ["Stated, %", "stated_pct"],
            ["There, %", "there_pct"],
          ],
          "No earlier offers have been scored.",
        ),
      ),
    ),
    card(
      "Runs",
      null,
      table(
        runs,
        [
          ["Started", "started_at", moment],
          ["Job", "job"],
          ["For", "date"],
          ["Status", "status"],
          ["Training", "training"],
          ["Error", "error"],
        ],
        "Nothing has run yet. Start with `flexcast run`.",
      ),
    ),
  ];
}
