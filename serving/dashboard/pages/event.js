import { actButton } from "../actions.js";
import { href } from "../address.js";
import { get, may } from "../api.js";
import { BLUE, INK, ORANGE, dayChart, inKw } from "../charts.js";
import { energy, localDate, moment, money, power, whole, words } from "../format.js";
import { badge, card, columns, csvButton, el, field, figure, heading, link } from "../parts.js";
import { notice, provenance, select, tiles, warnings } from "../parts.js";
import { pagedTable, table } from "../table.js";
import { ENROLMENTS, amountField, askToDispatch, bidCard, bidTiles, termsOf } from "./bid.js";
import { RESULTS, statusBadge } from "./events.js";

const NEXT = {
  called: "The operator has asked for this. Nothing is bid or dispatched yet.",
  planned: "This bid is saved, and not dispatched.",
  dispatched: "The daily run settles it once it is over and its readings are in.",
  provisional: "Some readings are still to come, so these figures may change.",
  cancelled: "It is cancelled. Anything that it earned is taken back by the next daily run.",
};
const GROUPS = [["GSP Group", "gsp_group"], ["Homes", "homes", whole], ...RESULTS];
const HISTORY = [
  ["When", "at", moment],
  ["Who", "by"],
  ["What", "action"],
];

/** One event: its terms and its bid, who did what to it, and what it delivered and earned. */
export async function event({ id }) {
  const found = await get("events/one", { event_id: id });
  const { event, plan, actions = [] } = found;
  const [settlement] = found.data;
  const required = event.required_kw && [
    event.status === "called" ? "Required" : "Accepted",
    power(event.required_kw),
  ];
  const basis = settlement && [
    "Settlement",
    `version ${settlement.version}, on the ${settlement.method} baseline`,
  ];
  const isUndecided = ["planned", "cancelled"].includes(event.status) && !settlement;
  return [
    heading([id, " ", statusBadge(event.status)], buttons(event, plan)),
    NEXT[event.status] && notice(NEXT[event.status]),
    event.status === "planned" && plan.obstacle && notice(plan.obstacle, "warning"),
    warnings({ ...found, run: null }),
    plan && isUndecided ? bidTiles(plan) : resultTiles(event, found.bid_kwh, plan),
    columns(
      card("Terms", null, termsOf(event, ...[required, basis].filter(Boolean))),
      may("payments") &&
        card(
          "Who did what",
          null,
          table(actions, HISTORY, "It was loaded from a file or a service."),
        ),
    ),
    !isUndecided && halfHoursCard(found.half_hours ?? [], plan),
    settlement && card("By GSP Group", null, table(found, GROUPS)),
    settlement && may("homes") && homesCard(event, settlement.method),
    plan &&
      bidCard(["The saved bid", csvButton("plans/bid", { event_id: id })], plan.rows, plan.notes),
    provenance(found.run),
  ];
}

function buttons(event, plan) {
  const { event_id, status } = event;
  const canPlan = may("flexibility") && ["called", "planned"].includes(status);
  const isLive = !["planned", "cancelled"].includes(status);
  return [
    canPlan &&
      link(plan ? "Change the plan" : "Plan a bid", "plan", plan?.question ?? { event_id }),
    status === "planned" && askToDiscard(plan),
    isLive && [askToCorrect(event), askToCancel(event)],
    plan && !plan.obstacle && askToDispatch(plan, true),
  ];
}

function resultTiles(event, bid_kwh, plan) {
  const planned = (name) =>
    Number.isFinite(plan?.summary[name]) && `${money(plan.summary[name])} was expected`;
  const toCome = event.status === "dispatched" ? plan?.summary : null;
  const held = event.held_payment > 0 && `and ${money(event.held_payment)} is held`;
  const unpriced = Number.isFinite(event.payment) &&
    !Number.isFinite(event.revenue_per_kwh) && [
      "Revenue",
      "Not known",
      "until it is corrected with the operator's price",
    ];
  return tiles(
    figure("Bid", bid_kwh, energy, "as accepted"),
    figure("Forecast", event.forecast_kwh, energy, "the median, as published"),
    figure("Delivered", event.net_kwh, energy, `net, by ${whole(event.homes)} homes`),
    figure(
      "Paid to customers",
      event.payment,
      money,
      held || planned("expected_payment") || "paid or due",
    ),
    figure("Revenue", event.revenue, money, planned("expected_revenue")) || unpriced,
    figure("Margin", event.margin, money, planned("expected_margin")),
    figure("Expected revenue", toCome?.expected_revenue, money, "as it was planned"),
    figure("Expected margin", toCome?.expected_margin, money, "as it was planned"),
  );
}

function halfHoursCard(rows, plan) {
  const has = (name) => rows.some((row) => Number.isFinite(row[name]));
  if (!has("delivered_kwh") && !(has("bid_kwh") && !plan)) return null;
  const mark = (color, symbol, size) => ({
    mode: "markers",
    marker: { color, symbol, size, line: { color, width: 3 } },
  });
  const traces = [
    has("delivered_kwh") &&
      inKw("Delivered", rows, "delivered_kwh", { type: "bar", marker: { color: BLUE } }),
    has("bid_kwh") && inKw("Bid", rows, "bid_kwh", mark(INK, "line-ew", 28)),
    plan && inKw("Expected", plan.rows, "expected_kwh", mark(ORANGE, "diamond", 8)),
  ];
  return card(
    "Each half hour",
    "Delivery is as the operator measures it, which may differ from what customers are paid for.",
    dayChart(
      "Delivery in each half hour",
      rows.map((row) => row.ts),
      traces.filter(Boolean),
    ),
  );
}

function homesCard({ event_id, start }, method) {
  const home = (unit, row) => [
    link(unit, "baseline", { unit, date: localDate(start), method }),
    row.is_control && [" ", badge("control")],
  ];
  const shown = [
    ["Home", "unit_id", home],
    ["Baseline kWh", "baseline_kwh"],
    ["Metered kWh", "metered_kwh"],
    ["Net kWh", "net_kwh"],
    ["Paid", "payment", money],
    ["Status", "status", words],
    ["Held because", "reason"],
  ];
  return card(
    "Homes",
    "Control homes are not called to events. One that is marked has become a control since.",
    pagedTable("homes/settlements", { event_id }, shown, "No home took part.", "homes"),
  );
}

function askToDiscard({ event: { event_id }, seen }) {
  return actButton("Discard", "dispatch", {
    title: "Discard this plan",
    summary: el("p", null, `The saved bid for ${event_id} is deleted.`),
    button: "Discard plan",
    path: "plans/discard",
    body: { event_id, seen },
    done: () => void (location.hash = href("events")),
  });
}

function askToCorrect(event) {
  const { event_id, enrolment } = event;
  const effect =
    "A term that is left blank stays as it is. An accepted power replaces the bid in every half " +
    "hour. If the event has been settled, the next daily run settles it again, and the next " +
    "payment run makes up the difference. To move an event, cancel it and plan another.";
  return actButton("Correct", "dispatch", {
    title: `Correct ${event_id}`,
    summary: el("p", null, effect),
    fields: [
      amountField("Accepted kW", "required_kw", event.required_kw),
      amountField("Operator's price per kWh", "revenue_per_kwh", event.revenue_per_kwh),
      amountField("Reward per kWh", "price_per_kwh", event.price_per_kwh),
      amountField("Notice in hours", "notice_hours", event.notice_hours),
      field("Homes take part", select("enrolment", [["", "As it is"], ...ENROLMENTS], enrolment)),
    ],
    button: "Correct event",
    path: "events/change",
    body: { event_id },
    done: ({ is_new }) => (is_new ? `${event_id} is corrected.` : "Nothing was different."),
  });
}

function askToCancel({ event_id, payment }) {
  const effect =
    "Nobody is paid for it, and it earns nothing. flexcast does not tell the operator or the homes.";
  const loss = `Customers have earned ${money(payment)} in it, which will be taken back.`;
  return actButton("Cancel event", "dispatch", {
    title: `Cancel ${event_id}`,
    summary: [el("p", null, effect), payment > 0 && notice(loss, "warning")],
    button: "Yes, cancel it",
    path: "events/change",
    body: { event_id, status: "cancelled" },
    done: () => `${event_id} is cancelled.`,
  });
}
