import { get, maybe } from "../api.js";
import { BLUE, GREY, ORANGE, chart, label, titled } from "../charts.js";
import { energy, localDate, moment, money, sum, whole, words } from "../format.js";
import { card, csvButton, heading, link, notice, provenance, tiles, warnings } from "../parts.js";
import { table } from "../table.js";

const DRAWN = 30;
const DELIVERY = [
  ["Forecast kWh", "forecast_kwh"],
  ["Net kWh", "net_kwh"],
  ["Floored kWh", "floored_kwh"],
  ["Payment", "payment", money],
  ["Status", "status", words],
];

export async function events(params) {
  if (params.event) return one(await get("settlements"), params.event);
  const asked = { level: "portfolio" },
    settled = await get("settlements", asked),
    all = settled.data;
  if (!all.length) {
    return [
      heading("Events"),
      warnings(settled),
      notice("No event is settled yet. The daily run settles each one once its readings are in."),
    ];
  }
  const latest = all.slice(-DRAWN),
    isMetered = "net_kwh" in all[0];
  const series = (name, column, style) => ({
    name,
    x: latest.map((row) => label(row.event_id)),
    y: latest.map((row) => row[column]),
    type: "bar",
    ...style,
  });
  const step = Math.ceil(latest.length / 6),
    ticks = latest.filter((_, at) => at % step === 0);
  return [
    heading("Events", csvButton("settlements", asked)),
    warnings(settled),
    tiles(
      [
        "Events settled",
        whole(all.length),
        `${all.filter((row) => row.status === "provisional").length} provisional`,
      ],
      isMetered && ["Net delivery", energy(sum(all, "net_kwh")), "what the grid saw"],
      isMetered && [
        "Floored delivery",
        energy(sum(all, "floored_kwh")),
        "ignoring moves the wrong way",
      ],
      "payment" in all[0] && [
        "Paid to homes",
        money(sum(all, "payment")),
        "in the events' currency",
      ],
    ),
    isMetered &&
      card(
        "Forecast against delivered",
        "An event has a forecast if its day was published.",
        chart(
          "Delivery of the latest events",
          [
            series("Floored", "floored_kwh", { marker: { color: GREY, opacity: 0.5 } }),
            series("Net", "net_kwh", { marker: { color: BLUE } }),
            series("Forecast", "forecast_kwh", {
              type: "scatter",
              mode: "markers",
              marker: { color: ORANGE, size: 10, symbol: "diamond" },
            }),
          ],
          {
            xaxis: titled("Event, by local date", {
              type: "category",
              tickvals: ticks.map((row) => label(row.event_id)),
              ticktext: ticks.map((row) => localDate(row.start)),
            }),
            yaxis: titled("kWh"),
          },
        ),
      ),
    card(
      "Every event",
      null,
      table({ data: all.toReversed() }, [
        ["Event", "event_id", (id) => link(id, "events", { event: id })],
        ["Start", "start", moment],
        ["Direction", "direction", words],
        ["Units", "units", whole],
        ...DELIVERY,
      ]),
    ),
    provenance(settled.run),
  ];
}

async function one(settled, id) {
  const rows = settled.data.filter((row) => row.event_id === id);
  if (!rows.length)
    return [heading(id), notice("No such event is settled. Choose one under Events.", "error")];
  const [event] = rows,
    units = await maybe("homes/settlements", { event_id: id });
  const explained = (unit) =>
    link(unit, "home", { unit, date: localDate(event.start), method: event.method });
  return [
    heading(`Event ${id}`),
    notice(
      `A ${words(event.direction)} from ${moment(event.start)} to ${moment(event.end)}. Version ${event.version}, against the ${event.method} baseline.`,
    ),
    settled.notes.map((note) => notice(note, "warning")),
    card(
      "By GSP Group",
      null,
      table({ data: rows }, [
        ["GSP Group", "gsp_group"],
        ["Units", "units", whole],
        ...DELIVERY,
        ["Product", "product"],
        ["Revenue", "revenue", money],
        ["Margin", "margin", money],
      ]),
    ),
    card(
      ["Homes", !units.why && csvButton("homes/settlements", { event_id: id })],
      "Open a home to see why its baseline is what it is.",
      table(units, [
        ["Unit", "unit_id", explained],
        ["Baseline kWh", "baseline_kwh"],
        ["Metered kWh", "metered_kwh"],
        ...DELIVERY,
      ]),
    ),
    provenance(settled.run),
  ];
}
