// One home's readings on one day, against its usual use, and how that was worked out.
import { get, may } from "../api.js";
import { BLUE, HALF_HOUR, INK, dayChart, inKw } from "../charts.js";
import { clock, groups, longDay, number, whole, words } from "../format.js";
import { card, dayPicker, el, heading, link, provenance } from "../parts.js";
import { table } from "../table.js";

const NOT_TERMS = ["unit_id", "ts", "status", "event_id", "run_id", "baseline_kwh", "metered_kwh"];
const ABOUT =
  "Usual use, or the baseline, is what the home would have used without an event. A reward is " +
  "for the gap between the two lines during an event, which is shaded.";
const kwh = (value) => number(value, 3);

/** The page for a `unit` on a `date`, by default the day of the latest forecast. */
export async function baseline({ unit, date, method }) {
  const found = await get("homes/baseline", { unit_id: unit, date, method });
  const day = date ?? found.run.date;
  return [
    heading(`${unit} on ${longDay(day)}`, dayPicker(day)),
    may("payments") && el("p", null, link("The customer's statement", "home", { unit })),
    card("Usual use and readings", ABOUT, readingsChart(found.data)),
    card("Days used and left out", found.notes.join(" "), daysTable(found.days)),
    card("Each half hour, in kWh", null, halfHourTable(found.data)),
    provenance(found.run),
  ];
}

function readingsChart(rows) {
  const times = rows.map((row) => row.ts);
  const span = ({ ts }) => [ts, Date.parse(ts) + HALF_HOUR];
  const lines = [
    inKw("Usual use", rows, "baseline_kwh", { line: { color: BLUE, width: 2.5 } }),
    inKw("Readings", rows, "metered_kwh", { line: { color: INK, width: 1.5 } }),
  ];
  const events = rows.filter((row) => row.event_id).map(span);
  return dayChart("The home's usual use and readings", times, lines, events);
}

function daysTable(days) {
  const rows = [...groups(days, "reason")].map(([reason, alike]) => ({
    reason,
    count: alike.length,
    dates: alike.map((each) => each.date.slice(0, 10)).join(", "),
  }));
  const columns = [
    ["Reason", "reason"],
    ["Days", "count", whole],
    ["Dates", "dates"],
  ];
  return table(rows, columns, "This method uses no earlier day.");
}

function halfHourTable(rows) {
  const terms = Object.keys(rows[0]).filter((name) => !NOT_TERMS.includes(name));
  return table(rows, [
    ["Time", "ts", clock],
    ["Reading", "metered_kwh", kwh],
    ["Usual use", "baseline_kwh", kwh],
    ...terms.map((name) => [`of which ${words(name.replace(/_kwh$/, ""))}`, name, kwh]),
  ]);
}
