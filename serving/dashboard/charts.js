// Charts, by Plotly. Each has its numbers in a table beneath it.
import { awaited, session } from "./api.js";
import { clock, groups, localDate, shortDay } from "./format.js";
import { el } from "./parts.js";
import { table } from "./table.js";

export const INK = "#17222e";
export const BLUE = "#1a66a8";
export const ORANGE = "#d9730d";
export const GREEN = "#2a9d8f";
export const GREY = "#9aa5b1";
export const HALF_HOUR = 1800000;
const COLOURS = [BLUE, ORANGE, GREEN, "#8e6bbf", "#c94f6d", "#7d8b2a", "#5fb0e5", "#8a5a44", GREY];
const AXIS = {
  gridcolor: "#edf0f3",
  zerolinecolor: GREY,
  automargin: true,
  fixedrange: true,
  ticklabelstandoff: 4,
};

/** Text that Plotly will show as it is. Plotly reads labels as a kind of HTML. */
export const label = (text) => String(text).replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const unlabel = (text) => String(text).replace(/&#(\d+);/g, (_, at) => String.fromCharCode(at));

/** An axis with a title. */
export const titled = (text, more) => ({
  title: { text, standoff: 10, font: { size: 12 } },
  ...more,
});

let plotly;

/** Load Plotly, once. It takes longer than any page, so nothing but a chart waits for it. */
export function loadPlotly() {
  return (plotly ??= new Promise((onload, fail) => {
    const onerror = () => {
      plotly = null; // so that the next chart tries again
      fail(new Error("Plotly did not load."));
    };
    document.head.append(el("script", { src: "static/plotly.js", onload, onerror }));
  }));
}

/** A chart of Plotly's `traces` and `layout`. `description` is what a screen reader calls it. */
export function chart(description, traces, layout) {
  const node = el("div", { className: "chart", role: "img", ariaLabel: description });
  const loaded = awaited(loadPlotly());
  // It is drawn once it is on the page, where it has a size.
  const sizes = new ResizeObserver(async () => {
    await loaded;
    if (node.isConnected) {
      return Plotly.react(node, traces, styled(layout, node), { displayModeBar: false });
    }
    sizes.disconnect();
    Plotly.purge(node);
  });
  sizes.observe(node);
  return el("div", null, node, numbers(description, traces, layout));
}

function styled(layout, node) {
  return {
    font: { family: getComputedStyle(node).fontFamily, color: "#55626f", size: 12 },
    margin: { l: 4, r: 8, t: 10, b: 4 },
    legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { bordercolor: GREY, namelength: -1, font: { color: INK } },
    colorway: COLOURS,
    ...layout,
    width: node.clientWidth,
    xaxis: { ...AXIS, showgrid: false, ...thinned(layout.xaxis, node.clientWidth) },
    yaxis: { ...AXIS, rangemode: "tozero", hoverformat: ",.4~r", ...layout.yaxis },
  };
}

// Plotly thins only the ticks that it chooses itself.
function thinned(axis, width) {
  if (!axis?.ticktext) return axis;
  const letters = Math.max(...axis.ticktext.map((text) => text.split("<br>")[0].length));
  const every = Math.ceil((axis.ticktext.length * 9 * letters) / Math.max(width - 60, 1));
  const isKept = (_, at) => at % every === 0;
  const [tickvals, ticktext] = [axis.tickvals, axis.ticktext].map((all) => all.filter(isKept));
  return { ...axis, tickvals, ticktext, tickangle: 0 };
}

// A row for each x and a column for each trace. A trace's `meta` may give its column's title.
function numbers(description, traces, { xaxis, yaxis }) {
  const series = traces.filter((trace) => trace.x && trace.y);
  if (!series.length) return null;
  const details = el("details", null, el("summary", null, "Show the numbers"));
  details.ontoggle = () => {
    const rows = new Map();
    series.forEach(({ x, y }, column) =>
      x.forEach((at, n) => rows.set(at, { order: n, ...rows.get(at), at, [column]: y[n] })),
    );
    const title = ({ meta, name }) => [meta ?? name, yaxis?.title?.text].filter(Boolean).join(", ");
    const columns = [
      [xaxis?.title?.text ?? "Item", "order", (_, row) => unlabel(row.at)],
      ...series.map((trace, column) => [unlabel(title(trace)), String(column)]),
    ];
    const blanks = Object.fromEntries(series.map((_, column) => [column, null]));
    const filled = [...rows.values()].map((row) => ({ ...blanks, ...row }));
    details.append(
      table(filled, columns, undefined, description.toLowerCase().replace(/\W+/g, "-")),
    );
    details.ontoggle = null;
  };
  return details;
}

/**
 * A chart over the half hours that begin at `starts`, of traces that have `ts` in place of `x`.
 * `spans` are [start, end, name] to shade. Only the labels are local, so that a day with a clock
 * change is drawn whole.
 */
export function dayChart(description, starts, traces, spans = [], unit = "kW") {
  const names = halfHourNames(starts);
  const position = (instant) => (new Date(instant) - new Date(starts[0])) / HALF_HOUR;
  const placed = ({ ts, ...trace }) => ({
    mode: "lines",
    x: ts.map((each) => names[Math.floor(position(each))]),
    hovertemplate: `${trace.meta ?? trace.name}: %{y} ${unit}<extra></extra>`,
    ...trace,
  });
  const shade = ([start, end, name]) => ({
    type: "rect",
    x0: position(start) - 0.5,
    x1: position(end) - 0.5,
    yref: "paper",
    y0: 0,
    y1: 1,
    fillcolor: "rgba(217,115,13,0.11)",
    line: { width: 0 },
    layer: "below",
    label: { text: label(name ?? ""), textposition: "bottom center", font: { size: 11 } },
  });
  const time = { type: "category", categoryarray: names, range: [-0.5, names.length - 0.5] };
  return chart(description, traces.map(placed), {
    barmode: "relative",
    bargap: 0.12,
    showlegend: traces.length > 1,
    shapes: spans.map(shade),
    xaxis: titled(`Local time (${session.timezone})`, { ...time, ...ticks(starts) }),
    yaxis: titled(unit),
  });
}

// When the clocks go back, an hour comes twice.
function halfHourNames(starts) {
  const names = starts.map((start) => `${shortDay(start)}, ${clock(start)}`);
  return names.map((name, at) => (names.indexOf(name) < at ? `${name} again` : name));
}

// A tick stands at the start of its half hour, and a value in the middle.
function ticks(starts) {
  const days = Math.round(starts.length / 48);
  const hours = days > 2 ? 24 : 3 * Math.max(days, 1);
  const isLonger = localDate(starts[0]) < localDate(starts.at(-1));
  const isTick = (at) =>
    starts.length <= 12 ||
    (clock(starts[at]).endsWith(":00") && parseInt(clock(starts[at])) % hours === 0);
  const text = (start) =>
    isLonger && clock(start) === "00:00"
      ? shortDay(start).replace(/ (\d+).*/, "<br>$1")
      : clock(start);
  const chosen = [...starts.keys()].filter(isTick);
  return {
    tickvals: chosen.map((at) => at - 0.5),
    ticktext: chosen.map((at) => text(starts[at])),
  };
}

/** A trace of kW, from rows that have `ts` and a column of kWh in the half hour. */
export function inKw(name, rows, column, style) {
  const y = rows.map((row) => (row[column] === null ? null : 2 * row[column]));
  return { name: label(name), ts: rows.map((row) => row.ts), y, ...style };
}

/** The traces of a band in kW, between two edges that are each [rows, column]. */
export function band(name, low, high, opacity = 0.14) {
  const edge = { line: { width: 0 }, legendgroup: name };
  const fill = { fill: "tonexty", fillcolor: `rgba(26,102,168,${opacity})` };
  return [
    inKw(name, ...low, { ...edge, meta: `${name}, low`, showlegend: false }),
    inKw(name, ...high, { ...edge, meta: `${name}, high`, ...fill }),
  ];
}

/** The 90% and 50% bands of rows that have a `quantile` and `kwh`. */
export function fan(rows) {
  if (!rows.length) return [];
  const edge = (level) => [rows.filter((row) => row.quantile === level), "kwh"];
  return [
    ...band("90% band", edge(0.05), edge(0.95)),
    ...band("50% band", edge(0.25), edge(0.75), 0.2),
  ];
}

/** Bars in kW for each value of the column `by`, which `dayChart` stacks. */
export function barsBy(rows, by, column, nameOf = String) {
  return [...groups(rows, by)].map(([value, each]) =>
    inKw(nameOf(value), each, column, { type: "bar" }),
  );
}
