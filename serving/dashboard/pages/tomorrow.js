import { get, maybe } from "../api.js";
import { BLUE, ORANGE, barsBy, dayChart, fan, inKw } from "../charts.js";
import { age, clock, energy, longDay, moment, power, whole, words } from "../format.js";
import { card, columns, csvButton, heading, link, notice, provenance, soft } from "../parts.js";
import { tiles, warnings } from "../parts.js";
import { dayAndPlace } from "../places.js";
import { table } from "../table.js";

const NO_BASELINE = "There is no forecast to show. It needs meter readings from enough homes.";
const EVERYWHERE = "An event that names no place is shaded in every one, whoever takes part in it.";
const EVENTS = [
  ["Event", "event_id", (id) => link(id, "event", { id })],
  ["Start", "start", moment],
  ["End", "end", moment],
  ["Direction", "direction", words],
  ["Place", "location", (place) => place ?? "Everywhere"],
  ["Status", "status"],
];
const ASSETS = [
  ["Class", "asset_class", words],
  ["Units", "units", whole],
  ["Forecast", "forecast_units", whole],
  ["Suspended", "suspended_units", whole],
  ["Rated kW", "power_kw", whole],
];

/** A published day's demand and its bands, with the events that stand on it now. */
export async function tomorrow(params) {
  const { asked, controls, byGroup } = await dayAndPlace(params);
  const [demand, bands, assets, events] = await Promise.all([
    maybe("demand/total", asked),
    maybe("band", asked),
    maybe("assets", asked),
    get("events", asked),
  ]);
  const expected = await withEvents(events, asked);
  const starts = demand.data.map((row) => row.ts);
  const { run, withheld } = byGroup;
  return [
    heading(longDay(run.date), controls),
    warnings({ run, withheld, notes: [...demand.notes, ...events.notes] }),
    headlines(demand.data, bands.data, events.data, run),
    card(
      ["Demand", starts.length > 0 && csvButton("demand", asked)],
      bands.why ?? "The baseline is demand with no event. The bands say how far it may be out.",
      starts.length
        ? demandChart(demand.data, bands.data, events.data, expected.data)
        : notice(demand.why ?? NO_BASELINE),
      expected.notes.map((note) => soft(note)),
    ),
    card(
      "Events",
      events.data.some((row) => !row.location) && EVERYWHERE,
      table(events, EVENTS, "No event stands on this day in this place."),
    ),
    columns(
      asked.location === "portfolio" &&
        byGroup.data.length > 0 &&
        card(
          "By GSP Group",
          null,
          dayChart("Demand by GSP Group", starts, barsBy(byGroup.data, "location", "kwh")),
        ),
      card(
        ["Assets", assets.data.length > 0 && csvButton("assets", asked)],
        null,
        table(assets, ASSETS),
      ),
    ),
    provenance(run),
  ];
}

// Once the events have changed, which the notes say, the published forecast of them is not drawn.
async function withEvents(events, asked) {
  const isForecast = events.data.some((row) => row.status === "dispatched") && !events.notes.length;
  const { data, notes } = isForecast ? await maybe("drivers", asked) : { data: [], notes: [] };
  const isOfAnEvent = (note) => events.data.some((row) => note.startsWith(`${row.event_id}: `));
  return { data: data.filter((row) => row.median_kwh !== null), notes: notes.filter(isOfAnEvent) };
}

function headlines(demand, bands, events, run) {
  const peak = demand.find((row) => row.is_peak);
  const edge = (level) =>
    power(2 * bands.find((row) => row.ts === peak.ts && row.quantile === level).kwh);
  const range = () => (bands.length ? `90% band: ${edge(0.05)} to ${edge(0.95)}` : "");
  const state = run.is_stale ? "Stale" : run.flags.length ? "Degraded" : "Published";
  return tiles(
    peak && ["Demand", energy(peak.day_kwh), "over the day, with no event"],
    peak && [`Peak, at ${clock(peak.ts)}`, power(2 * peak.kwh), range()],
    ["Events", whole(events.length), events.length > 0 && `from ${clock(events[0].start)}`],
    ["Forecast", state, age(run.published_at)],
  );
}

function demandChart(demand, bands, events, expected) {
  const traces = [
    ...fan(bands),
    inKw("Baseline", demand, "kwh", { line: { color: BLUE, width: 2.5 } }),
  ];
  if (expected.length) {
    traces.push(
      inKw("With the events", expected, "median_kwh", {
        line: { color: ORANGE, width: 2, dash: "dot" },
      }),
    );
  }
  const spans = events.map((row) => [
    row.start,
    row.end,
    [words(row.direction), row.location].join(" "),
  ]);
  return dayChart(
    "The baseline and its bands",
    demand.map((row) => row.ts),
    traces,
    spans,
  );
}
