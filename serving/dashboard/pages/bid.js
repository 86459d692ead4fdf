// The parts that show a bid and act on it, in the planner and on an event's page.
import { actButton } from "../actions.js";
import { href } from "../address.js";
import { BLUE, ORANGE, dayChart, inKw } from "../charts.js";
import { clock, energy, moment, money, number, power, rate, words } from "../format.js";
import { card, el, field, figure, notice, soft, tiles } from "../parts.js";
import { table } from "../table.js";

/** The ways in which homes join an event, as options. */
export const ENROLMENTS = [
  ["opt_out", "Unless they opt out"],
  ["opt_in", "If they opt in"],
];

const percent = (share) => (share === null ? "–" : `${number(100 * share, 0)}%`);
const perKwh = (price) => Number.isFinite(price) && `${rate(price)} per kWh`;
const HALF_HOURS = [
  ["From", "ts", clock],
  ["Bid kW", "firm_kw"],
  ["Met in full", "confidence", percent],
  ["Expected kWh", "expected_kwh"],
  ["Revenue", "expected_revenue", money],
  ["Payments", "expected_payment", money],
  ["Margin", "expected_margin", money],
  ["Strike risk", "strike_chance", percent],
];

/** A field for an amount. `placeholder` says what is taken if it is left blank. */
export function amountField(label, name, value, placeholder = "") {
  const limits = { type: "number", min: 0, step: "any" };
  return field(label, el("input", { ...limits, name, value: value ?? "", placeholder }));
}

/** An event's terms as a list. Those that are blank are left out. */
export function termsOf(event, ...more) {
  const terms = [
    ["When", `${moment(event.start)} to ${moment(event.end)}`],
    ["What", `${words(event.direction)} in ${event.location ?? "all places"}`],
    ["Product", event.product],
    ["Operator's price", perKwh(event.revenue_per_kwh)],
    ["Reward", perKwh(event.price_per_kwh)],
    ["Notice", event.notice_hours !== null && `${event.notice_hours} h`],
    ["Homes take part", new Map(ENROLMENTS).get(event.enrolment)?.toLowerCase()],
    ...more,
  ];
  const item = ([name, text]) => text && [el("dt", null, name), el("dd", null, text)];
  return el("dl", { className: "terms" }, terms.map(item));
}

function size({ min_kw, max_kw }) {
  return min_kw === max_kw ? power(max_kw) : `${power(min_kw)} to ${power(max_kw)}`;
}

/** A plan's headline figures. */
export function bidTiles({ summary, question }) {
  const margins = `${money(summary.event_margin_low)} to ${money(summary.event_margin_high)}`;
  const advised = question.best ? "per kWh, recommended" : "per kWh, as is usual";
  const volumes = [
    summary.bid_kwh ? ["Bid", energy(summary.bid_kwh), `at ${size(summary)}`] : ["Bid", "Nothing"],
    ["Expected delivery", energy(summary.expected_kwh), "on average"],
  ];
  if (question.product && !summary.bid_kwh) return tiles(...volumes); // there will be no event
  return tiles(
    ...volumes,
    figure(
      "Firm power",
      summary.event_firm_kw,
      power,
      `throughout, ${percent(question.confidence)} sure`,
    ),
    figure(
      "Reward",
      summary.price_per_kwh,
      rate,
      "price_per_kwh" in question ? "per kWh" : advised,
    ),
    figure("Cost", summary.expected_payment, money, "to reward customers"),
    figure("Revenue", summary.expected_revenue, money, `at ${perKwh(summary.revenue_per_kwh)}`),
    figure("Margin", summary.expected_margin, money, `90%: ${margins}`),
    figure("Strike risk", summary.strike_chance, percent, "on average, in a half hour"),
    figure("Acceptance", summary.acceptance_chance, percent, "the chance at this price"),
  );
}

/** A bid's half hours as a chart and a table, with its notes. `title` is a card's. */
export function bidCard(title, rows, notes) {
  const traces = [
    inKw("Bid", rows, "firm_kwh", { type: "bar", marker: { color: BLUE } }),
    inKw("Expected delivery", rows, "expected_kwh", {
      mode: "markers",
      marker: { color: ORANGE, size: 11, symbol: "diamond" },
    }),
  ];
  const item = (note) => el("li", null, soft(note));
  const starts = rows.map((row) => row.ts);
  return card(
    title,
    null,
    rows.some((row) => row.firm_kw > 0) && [
      dayChart("The bid in each half hour", starts, traces),
      table(rows, HALF_HOURS, undefined, "bid"),
    ],
    el("ul", { className: "notes", ariaLabel: "What the bid rests on" }, notes.map(item)),
  );
}

/** What to know before acting on a plan. */
export function cautionsOf({ shortfall, cautions }) {
  return [shortfall, ...cautions].map((text) => text && notice(text, "warning"));
}

function whatIsAgreed(plan) {
  const { event, summary } = plan;
  const bid = ["Bid", `${energy(summary.bid_kwh)}, at ${size(summary)}`];
  return [termsOf(event, bid, ["Event id", event.event_id]), cautionsOf(plan)];
}

function openEvent(verb) {
  return ({ event_id }) => {
    location.hash = href("event", { id: event_id });
    return `${event_id} is ${verb}.`;
  };
}

/** The button that saves a plan. */
export function askToSave(plan) {
  const { question, seen } = plan;
  return actButton("Save", "dispatch", {
    title: "Save this plan",
    summary: [
      el(
        "p",
        null,
        "It is kept under Events, in place of any plan with its id. Nothing is dispatched.",
      ),
      whatIsAgreed(plan),
    ],
    button: "Save plan",
    path: "plans",
    body: { question, seen },
    done: openEvent("saved"),
  });
}

/** The button that dispatches a plan. One that `isSaved` goes as it was, and is not made again. */
export function askToDispatch(plan, isSaved = false) {
  const { question, seen, event } = plan;
  const effect =
    "Do this once the operator has accepted the bid. The event will be settled on these terms, " +
    "and customers will be owed their reward. flexcast does not tell the operator or the homes.";
  const node = actButton("Dispatch", "dispatch", {
    title: "Dispatch this event",
    summary: [el("p", null, effect), whatIsAgreed(plan)],
    button: "Dispatch event",
    path: isSaved ? "plans/dispatch" : "plans",
    body: isSaved ? { event_id: event.event_id, seen } : { question, seen, dispatch: true },
    done: openEvent("dispatched"),
  });
  return node && Object.assign(node, { className: "primary" });
}
