import { go } from "../address.js";
import { maybe } from "../api.js";
import { BLUE, band, dayChart, inKw } from "../charts.js";
import { shortDay } from "../format.js";
import { card, csvButton, el, field, heading, notice, provenance, warnings } from "../parts.js";
import { dayAndPlace } from "../places.js";
import { table } from "../table.js";

const WHOLE_DAY = "00:00-24:00";
const DAYS = [
  ["Day", "ts", shortDay],
  ["Forecast kWh", "kwh"],
  ["90% band, low", "low_kwh"],
  ["90% band, high", "high_kwh"],
  ["Usual error, kWh", "mae_kwh"],
];

/** Demand for the published day and seven more, by half hour and in chosen hours of each day. */
export async function week(params) {
  const { asked, controls } = await dayAndPlace(params);
  const inHours = { ...asked, window: params.window || WHOLE_DAY };
  const [outlook, days] = await Promise.all([maybe("outlook", asked), maybe("outlook", inHours)]);
  const top = heading("The week ahead", controls);
  if (!outlook.data.length) return [top, notice(outlook.why)];
  const rows = outlook.data;
  const hours = el("input", { name: "window", value: inHours.window, size: 11, onchange: go });
  return [
    top,
    warnings(outlook),
    card(
      ["Demand with no event", csvButton("outlook", asked)],
      "Demand should fall inside the band in nine half hours of ten.",
      dayChart(
        "Demand for the week",
        rows.map((row) => row.ts),
        [
          ...band("90% band", [rows, "low_kwh"], [rows, "high_kwh"], 0.18),
          inKw("Forecast", rows, "kwh", { line: { color: BLUE, width: 2 } }),
        ],
      ),
    ),
    card(
      ["Each day", field("Hours", hours), !days.why && csvButton("outlook", inHours)],
      "Type other hours, such as 17:00-19:00, to total just those.",
      table(days, DAYS),
    ),
    provenance(outlook.run),
  ];
}
