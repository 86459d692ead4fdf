import { get, post } from "../api.js";
import { BLUE, INK, dayChart, fan, inKw } from "../charts.js";
import { clock, energy, groups, longDay, money, number, power, sum, words } from "../format.js";
import {
  card,
  dayPicker,
  el,
  field,
  heading,
  nodes,
  notice,
  provenance,
  select,
  soft,
  tiles,
  warnings,
} from "../parts.js";
import { byTime, places } from "./tomorrow.js";

export async function plan(params) {
  const demand = await get("demand", { date: params.date });
  const { run } = demand;
  const [ranges, scenarios] = await Promise.all(
    ["ranges", "scenarios"].map((path) => get(path, { date: run.date })),
  );
  const starts = byTime(demand.data).map((row) => row.ts);
  const known = groups(ranges.data, "direction");
  const answer = el("div", { className: "stack", "aria-live": "polite" });
  const sliders = el("div", { className: "stack" });
  const form = el(
    "form",
    { className: "card", oninput: ask, onsubmit: (event) => event.preventDefault() },
    field("Place", select("location", places(demand))),
    field(
      "Direction",
      select(
        "direction",
        [...known.keys()].map((name) => [name, words(name)]),
        null,
        lay,
      ),
    ),
    sliders,
  );
  let turn = 0,
    timer;

  // The sliders reach at least as far as past events did, and start at a published scenario.
  function lay() {
    const direction = form.elements.direction.value;
    const spans = Object.fromEntries(known.get(direction).map((row) => [row.input, row]));
    const usual = scenarios.data.find(
      (row) => row.direction === direction && !row.refusal && starts.includes(row.start),
    );
    const hours = spans.duration_hours,
      price = spans.price_per_kwh;
    const length = usual ? (new Date(usual.end) - new Date(usual.start)) / 3600000 : hours.typical;
    sliders.replaceChildren(
      ...nodes([
        slider(
          "Start",
          "start",
          0,
          starts.length - 1,
          1,
          usual ? starts.indexOf(usual.start) : 34,
          (at) => clock(starts[at]),
        ),
        slider(
          "Length",
          "hours",
          0.5,
          Math.min(Math.max(hours.high, 4), 24),
          0.5,
          length,
          (h) => `${h} h`,
        ),
        price &&
          slider(
            "Price per kWh",
            "price",
            price.low,
            price.high,
            (price.high - price.low) / 20 || 1,
            price.typical,
            money,
          ),
        slider(
          "Confidence",
          "confidence",
          0.5,
          0.95,
          0.05,
          0.9,
          (level) => `${number(100 * level, 0)}%`,
        ),
        soft(
          hours.events
            ? `From ${hours.events} past events, which covered ${hours.times_of_day}.`
            : "From the prior alone.",
        ),
      ]),
    );
    ask();
  }

  function ask() {
    clearTimeout(timer);
    timer = setTimeout(async () => {
      const mine = ++turn;
      const content = await outcome(form.elements, starts).catch((error) => [
        notice(error.message, "error"),
      ]);
      if (mine === turn) answer.replaceChildren(...nodes(content));
    }, 80);
  }

  lay();
  return [
    heading(`Plan an event for ${longDay(run.date)}`, dayPicker(run.date)),
    warnings({ ...demand, notes: [] }),
    el("div", { className: "planner" }, form, answer),
    provenance(run),
  ];
}

function slider(label, name, min, max, step, value, format) {
  const shown = el("output");
  const input = el("input", { type: "range", name, min, max, step, value, disabled: min === max });
  input.oninput = () => (input.ariaValueText = shown.value = format(Number(input.value)));
  input.oninput();
  const whole = field(label, input, shown);
  whole.htmlFor = input.id = `slider-${name}`;
  return whole;
}

async function outcome(inputs, starts) {
  const event = {
    start: starts[inputs.start.value],
    duration_hours: Number(inputs.hours.value),
    direction: inputs.direction.value,
    price_per_kwh: inputs.price ? Number(inputs.price.value) : null,
    location: inputs.location.value,
  };
  const confidence = Number(inputs.confidence.value);
  const [odds, firm] = await Promise.all([
    post("flexibility", { ...event, quantiles: [0.05, 0.25, 0.5, 0.75, 0.95] }),
    post("firm", { ...event, confidence }).catch((error) => ({ data: [], notes: [error.message] })),
  ]);
  const sign = event.direction === "turn_down" ? 1 : -1;
  const median = odds.data.filter((row) => row.quantile === 0.5);
  const baseline = median.map((row) => ({ ts: row.ts, kwh: row.kwh + sign * row.flexibility_kwh }));
  const end = new Date(event.start).getTime() + 3600000 * event.duration_hours;
  const [bid] = firm.data,
    expected = sum(firm.data, "expected_kwh"),
    sure = `${number(100 * confidence, 0)}% sure`;
  return [
    [...new Set([...odds.notes, ...firm.notes])].map((note) => notice(note, "warning")),
    bid &&
      tiles(
        ["Firm power", power(bid.event_firm_kw), `in every half hour, ${sure}`],
        ["Firm energy", energy(bid.event_firm_kwh), `over the event, ${sure}`],
        ["Expected", energy(expected), "net of homes that go the other way"],
        "expected_payment" in bid && [
          "Cost",
          money(sum(firm.data, "expected_payment")),
          "expected payments to customers",
        ],
      ),
    card(
      "Demand given the event",
      null,
      dayChart(
        "Quantiles of demand given the event",
        starts,
        [
          ...fan(odds.data),
          inKw("Median", median, "kwh", { line: { color: BLUE, width: 2.5 } }),
          inKw("Baseline", baseline, "kwh", { line: { color: INK, width: 1.5, dash: "dot" } }),
        ],
        [[event.start, end]],
      ),
    ),
  ];
}
