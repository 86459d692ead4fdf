import { go } from "../address.js";
import { get, maybe } from "../api.js";
import { BLUE, dayChart, fan, inKw } from "../charts.js";
import { age, clock, energy, groups, longDay, power, sum, whole, words } from "../format.js";
import {
  card,
  columns,
  csvButton,
  dayPicker,
  el,
  field,
  heading,
  notice,
  provenance,
  select,
  tiles,
  warnings,
} from "../parts.js";
import { table } from "../table.js";

export const byTime = (rows) =>
  [...groups(rows, "ts")].map(([ts, each]) => ({ ts, kwh: sum(each, "kwh") }));

export function places(demand) {
  const names = [...groups(demand.data, "location").keys()].filter((name) => name !== "other");
  return [["portfolio", "Whole portfolio"], ...names.map((name) => [name, `GSP Group ${name}`])];
}

export async function tomorrow(params) {
  const byGroup = await get("demand", { date: params.date });
  const { run } = byGroup;
  const asked = { date: run.date, location: params.location ?? "portfolio" };
  const [demand, band, assets, events] = await Promise.all([
    maybe("demand", asked),
    maybe("band", asked),
    get("assets", { date: run.date }),
    maybe("events", asked),
  ]);
  const total = byTime(demand.data);
  const starts = total.map((row) => row.ts);
  const peak = total.reduce((best, row) => (row.kwh > best.kwh ? row : best), total[0]);
  const planned = events.data;
  const stacked = (rows, name) =>
    [...groups(rows, name)].map(([part, each]) =>
      inKw(part, byTime(each), "kwh", { stackgroup: "all", line: { width: 1 } }),
    );
  const classes =
    groups(demand.data, "asset_class").size > 1 ? stacked(demand.data, "asset_class") : [];
  const controls = el(
    "form",
    { className: "inline" },
    field("Place", select("location", places(byGroup), asked.location, go)),
    dayPicker(run.date),
  );
  return [
    heading(longDay(run.date), controls),
    warnings(byGroup),
    tiles(
      peak && ["Baseline", energy(sum(total, "kwh")), "with no event"],
      peak && ["Peak", power(2 * peak.kwh), `at ${clock(peak.ts)}`],
      [
        "Units forecast",
        whole(sum(assets.data, "forecast_units")),
        `${whole(sum(assets.data, "suspended_units"))} suspended`,
      ],
      [
        "Last run",
        run.is_stale ? "Stale" : run.flags.length ? "Degraded" : "Published",
        age(run.published_at),
      ],
    ),
    card(
      ["Demand with no event", peak && csvButton("demand", asked)],
      planned.length
        ? `Shaded: ${planned.map((row) => `${row.event_id}, ${words(row.direction)}`).join("; ")}.`
        : band.why,
      peak
        ? dayChart(
            "The baseline and its bands",
            starts,
            [
              ...fan(band.data),
              inKw("Baseline", total, "kwh", { line: { color: BLUE, width: 2.5 } }),
            ],
            planned.map((row) => [row.start, row.end]),
          )
        : notice(
            "There is no baseline to show. It needs meter readings from enough homes; devices are under Offers.",
          ),
    ),
    columns(
      peak &&
        card(
          "By GSP Group",
          null,
          dayChart("Demand by GSP Group", starts, stacked(byGroup.data, "location")),
        ),
      classes.length > 0 &&
        card("By asset class", null, dayChart("Demand by asset class", starts, classes)),
      card(
        ["Assets", csvButton("assets", { date: run.date })],
        null,
        table(assets, [
          ["GSP Group", "gsp_group"],
          ["Class", "asset_class", words],
          ["Units", "units", whole],
          ["Forecast", "forecast_units", whole],
          ["Homes missing", "missing_homes", whole],
          ["Rated kW", "power_kw", whole],
        ]),
      ),
    ),
    provenance(run),
  ];
}
