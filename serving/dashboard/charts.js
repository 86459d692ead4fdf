import { session } from "./api.js";
import { clock, groups, localDate, shortDay } from "./format.js";
import { el } from "./parts.js";

export const INK = "#1f2933",
  BLUE = "#1f6fb2",
  ORANGE = "#d9730d",
  GREY = "#9aa5b1";
const COLOURS = [BLUE, ORANGE, "#2a9d8f", "#8e6bbf", "#c94f6d", "#7d8b2a", GREY];
export const HALF_HOUR = 1800000;

// Plotly reads labels as a kind of HTML.
export const label = (text) => String(text).replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

// It is drawn once it is on the page, where it has a size.
export function chart(description, traces, layout) {
  const node = el("div", { className: "chart", role: "img", "aria-label": description });
  const axis = { gridcolor: "#edf0f3", zerolinecolor: GREY, automargin: true, fixedrange: true };
  const drawn = new ResizeObserver(() => {
    if (!node.isConnected) {
      drawn.disconnect();
      Plotly.purge(node);
      return;
    }
    Plotly.react(
      node,
      traces,
      {
        font: { family: "system-ui, sans-serif", color: INK, size: 13 },
        margin: { l: 10, r: 10, t: 10, b: 10 },
        legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" },
        hovermode: "x",
        colorway: COLOURS,
        ...layout,
        width: node.clientWidth,
        xaxis: { ...axis, showgrid: false, ...layout.xaxis },
        yaxis: { ...axis, rangemode: "tozero", hoverformat: ",.4~r", ...layout.yaxis },
      },
      { displayModeBar: false },
    );
  });
  drawn.observe(node);
  return node;
}

export const titled = (text, more) => ({ title: { text, standoff: 10 }, ...more });

// Time runs evenly, and only its labels are local, so a day with a clock change is drawn whole.
export function dayChart(description, starts, traces, spans = [], unit = "kW") {
  const at = (instant) => (new Date(instant) - new Date(starts[0])) / HALF_HOUR;
  const ticks = starts.filter((start) => /^(00|04|08|12|16|20):00/.test(clock(start)));
  const isLonger = localDate(starts[0]) < localDate(starts.at(-1));
  const tick = (start) =>
    isLonger && clock(start) === "00:00" ? `00:00<br>${shortDay(start)}` : clock(start);
  const shade = ([start, end]) => ({
    type: "rect",
    x0: at(start),
    x1: at(end),
    yref: "paper",
    y0: 0,
    y1: 1,
    fillcolor: ORANGE,
    opacity: 0.12,
    line: { width: 0 },
    layer: "below",
  });
  const placed = ({ ts, ...trace }) => ({
    mode: "lines",
    x: ts.map((each) => at(each) + 0.5),
    text: ts.map(clock),
    hovertemplate: trace.hoverinfo ? undefined : `%{text}  %{y} ${unit}`,
    ...trace,
  });
  return chart(description, traces.map(placed), {
    shapes: spans.map(shade),
    hovermode: "closest",
    xaxis: titled(`Local time (${session.timezone})`, {
      tickvals: ticks.map(at),
      ticktext: ticks.map(tick),
      range: [0, starts.length],
      zeroline: false,
    }),
    yaxis: titled(unit),
  });
}

// A line of kW, from rows of kWh in each half hour.
export function inKw(name, rows, column, style) {
  const y = rows.map((row) => (row[column] === null ? null : 2 * row[column]));
  return { name: label(name), ts: rows.map((row) => row.ts), y, ...style };
}

// The 90% and 50% bands of rows that have a quantile.
export function fan(rows) {
  const levels = groups(rows, "quantile");
  const edge = { line: { width: 0 }, hoverinfo: "skip" };
  const band = (name, low, high, opacity) => [
    inKw(name, levels.get(low), "kwh", { ...edge, showlegend: false }),
    inKw(name, levels.get(high), "kwh", {
      ...edge,
      fill: "tonexty",
      fillcolor: `rgba(31,111,178,${opacity})`,
    }),
  ];
  return rows.length
    ? [...band("90% band", 0.05, 0.95, 0.14), ...band("50% band", 0.25, 0.75, 0.2)]
    : [];
}
