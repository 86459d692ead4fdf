import { get, maybe } from "../api.js";
import { BLUE, GREEN, GREY, INK, ORANGE, dayChart, inKw } from "../charts.js";
import { longDay, words } from "../format.js";
import { card, csvButton, heading, notice, picker, provenance, warnings } from "../parts.js";
import { dayAndPlace } from "../places.js";

const PARTS = [
  ["Calendar", "calendar_kwh", GREEN],
  ["Weather", "weather_kwh", BLUE],
  ["Sun", "sun_kwh", "#e3b505"],
  ["Events", "event_kwh", ORANGE],
  ["Correction", "correction_kwh", GREY],
];

/** Why a published forecast differs from an ordinary day. */
export async function drivers(params) {
  const { asked, controls } = await dayAndPlace(params);
  const question = { ...asked, scenario: params.scenario };
  const [split, scenarios, events] = await Promise.all([
    maybe("drivers", question),
    get("scenarios", { date: asked.date }),
    get("events", asked),
  ]);
  const names = scenarios.data.filter((row) => !row.refusal).map((row) => row.scenario);
  const options = [["", "As dispatched"], ...names.map((name) => [name, words(name)])];
  const choice = picker("Events", "scenario", options, params.scenario);
  const top = heading(`Drivers for ${longDay(asked.date)}`, choice, controls);
  const rows = split.data;
  if (!rows.length) return [top, notice(split.why ?? "This place has too few homes to show.")];
  const starts = rows.map((row) => row.ts);
  const bars = ([name, column, color]) =>
    inKw(name, rows, column, { type: "bar", marker: { color } });
  return [
    top,
    warnings({ ...split, notes: [...split.notes, ...events.notes] }),
    card(
      ["Against an ordinary day", csvButton("drivers", question)],
      "An ordinary day is a working day in midweek, with the weather of recent days.",
      dayChart("The forecast and an ordinary day", starts, [
        inKw("Ordinary day", rows, "usual_kwh", { line: { color: INK, width: 1.5, dash: "dash" } }),
        inKw("Baseline", rows, "baseline_kwh", { line: { color: BLUE, width: 2.5 } }),
        inKw("With the events", rows, "median_kwh", {
          line: { color: ORANGE, width: 2, dash: "dot" },
        }),
      ]),
    ),
    rows.some((row) => row.usual_kwh !== null) &&
      card(
        "What makes the difference",
        "The calendar, weather and sun lead to the baseline. The correction is the event model's own.",
        dayChart("Each driver's part", starts, PARTS.map(bars)),
      ),
    provenance(split.run),
  ];
}
