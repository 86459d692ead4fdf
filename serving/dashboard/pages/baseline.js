// One home's readings on one day, against its usual use, and how that was worked out.
import { get, may } from "../api.js";
import { BLUE, HALF_HOUR, INK, dayChart, inKw } from "../charts.js";
import { clock, groups, longDay, number, whole, words } from "../format.js";
import { card, dayPicker, el, entry, heading, link, provenance, soft } from "../parts.js";
import { table } from "../table.js";

const NOT_TERMS = ["unit_id", "ts", "status", "event_id", "run_id", "baseline_kwh", "metered_kwh"];
const ABOUT =
  "Usual use, or the baseline, is what the home would have used without an event. A reward is " +
  "for the gap between the two lines during an event, which is shaded.";
const shortDate = (day) =>
  new Date(day.slice(0, 10)).toLocaleDateString("en-GB", { timeZone: "UTC", dateStyle: "medium" });
const kwh = (value) => number(value, 3);

/** The page for a `unit` on a `date`, by default the day of the latest forecast. */
export async function baseline({ unit, date, method }) {
  const found = await get("homes/baseline", { unit_id: unit, date, method });
  const day = date ?? found.run.date;
  return [
    heading(`${unit} on ${longDay(day)}`, dayPicker(day)),
    may("payments") && el("p", null, link("The customer's statement", "home", { unit })),
    card("Usual use and readings", ABOUT, readingsChart(found.data)),
    card("Days used and left out", found.notes.join(" "), daysByReason(found.days)),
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

function daysByReason(days) {
  const dates = (alike) => soft(alike.map((each) => shortDate(each.date)).join(", "));
  const item = ([reason, alike]) => entry(reason, whole(alike.length), false, dates(alike));
  return days.length ? [...groups(days, "reason")].map(item) : soft("It uses no earlier day.");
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
