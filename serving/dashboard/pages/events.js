import { get, may } from "../api.js";
import { BLUE, GREY, ORANGE, chart, label, titled } from "../charts.js";
import { energy, localDate, moment, money, whole, words } from "../format.js";
import { badge, card, figure, heading, link, picker, provenance, tiles } from "../parts.js";
import { warnings } from "../parts.js";
import { filled, pagedTable } from "../table.js";

const DRAWN = 30;
const COLOURS = {
  called: "warning",
  provisional: "warning",
  incomplete: "warning",
  settled: "good",
  cancelled: "error",
};

/** An event's status as a badge. */
export const statusBadge = (status) => badge(status, COLOURS[status]);

/** The columns of a settlement's figures. */
export const RESULTS = [
  ["Forecast kWh", "forecast_kwh"],
  ["Net kWh", "net_kwh"],
  ["Paid", "payment", money],
  ["Revenue", "revenue", money],
  ["Margin", "margin", money],
];

/** The list of events, from operators' requirements and saved plans to settled ones. */
export async function events({ status }) {
  const all = await get("events/all");
  const option = ([name, count]) => [name, `${name} (${whole(count)})`];
  const statuses = [
    ["", `all (${whole(all.total)})`],
    ...Object.entries(all.totals.events).map(option),
  ];
  const columns = [
    ["Event", "event_id", (id) => link(id, "event", { id })],
    ["Status", "status", statusBadge],
    ["Start", "start", moment],
    ["Direction", "direction", words],
    ["Place", "location", (place) => place ?? "all"],
    ["Product", "product"],
    ...RESULTS,
  ];
  return [
    heading("Events", may("flexibility") && link("Plan an event", "plan")),
    warnings({ ...all, run: null }),
    totalTiles(all.totals),
    card(
      ["Every event", picker("Status", "status", statuses, status)],
      null,
      pagedTable(
        "events/all",
        { status },
        filled(columns, all.data),
        "There is no such event yet. Plan one, and it will be listed here.",
        "events",
      ),
    ),
    deliveryCard(
      all.data.filter((row) => Number.isFinite(row.net_kwh) && row.status !== "cancelled"),
    ),
    provenance(all.run),
  ];
}

function totalTiles(totals) {
  const held = totals.held_payment ? `and ${money(totals.held_payment)} is held` : "paid or due";
  const billed = `from the ${whole(totals.with_revenue)} whose revenue is known`;
  return tiles(
    figure("Net delivery", totals.net_kwh, energy, "what the grid saw"),
    figure("Paid to customers", totals.payment, money, held),
    totals.with_revenue > 0 && figure("Revenue", totals.revenue, money, billed),
    totals.with_revenue > 0 && figure("Margin", totals.margin, money, "on those events"),
  );
}

function deliveryCard(settled) {
  if (!settled.length) return null;
  const latest = settled.slice(0, DRAWN).reverse();
  const x = latest.map((row) => label(row.event_id));
  const series = (name, column, style) => ({
    name,
    x,
    y: latest.map((row) => row[column]),
    type: "bar",
    ...style,
  });
  const traces = [
    series("Net", "net_kwh", { marker: { color: BLUE } }),
    series("Ignoring moves the wrong way", "floored_kwh", { marker: { color: GREY } }),
    series("Forecast", "forecast_kwh", {
      type: "scatter",
      mode: "markers",
      marker: { color: ORANGE, size: 10, symbol: "diamond" },
    }),
  ];
  const ticks = { tickvals: x, ticktext: latest.map((row) => localDate(row.start)) };
  const layout = { xaxis: titled("Event", { type: "category", ...ticks }), yaxis: titled("kWh") };
  return card(
    "The latest deliveries",
    "An event has a forecast if its day was published, and no other overlapped it.",
    chart("Delivery of the latest events", traces, layout),
  );
}
