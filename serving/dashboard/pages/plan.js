// The planner. The form's values are the address's parameters, and the question that is asked.
import { href, remember } from "../address.js";
import { file, get, may, post, save } from "../api.js";
import { BLUE, dayChart, fan, inKw } from "../charts.js";
import { longDay, money, number, power, words } from "../format.js";
import { button, card, el, field, heading, link, nodes, notice, provenance } from "../parts.js";
import { select, soft, warnings } from "../parts.js";
import { ENROLMENTS, amountField, askToDispatch, askToSave } from "./bid.js";
import { bidCard, bidTiles, cautionsOf } from "./bid.js";

const LEVELS = { gsp_group: "GSP Group", zone: "Zone", gsp: "GSP" };
const CONFIDENCES = [0.5, 0.7, 0.8, 0.9, 0.95];
const AMOUNTS = ["required_kw", "revenue_per_kwh", "price_per_kwh", "notice_hours", "confidence"];
const HALF_HOURS = [...Array(48).keys()].map(
  (n) => `${String(n >> 1).padStart(2, "0")}:${n % 2 ? "30" : "00"}`,
);

/** The page on which a bid is worked out, saved and dispatched. */
export async function plan(params) {
  const [choices, ranges] = await Promise.all([get("plans/choices"), get("ranges")]);
  const open = choices.requirements.filter((each) => each.date >= choices.run.date);
  const wanted = Object.keys(params).length ? params : (open[0] ?? {});
  const requirement = choices.requirements.find((each) => each.event_id === wanted.event_id);
  const isWhole = "window" in params; // and so a term that it lacks has been cleared
  const { date, window } = choices.usual;
  const start = isWhole ? {} : (requirement ?? choices.usual);
  const given = { date, window, confidence: 0.9, best: true, ...start, ...wanted };
  const form = terms(given, choices, ranges.data);
  const answer = el("div", { className: "stack" });
  let turn = 0;

  async function ask() {
    const mine = ++turn;
    const question = questionOf(form);
    // The buttons must not act on a bid for terms that have just been changed.
    answer.inert = true;
    if (form.elements.best) form.elements.best.parentElement.hidden = !question.product;
    const refusal = (error) => [notice(error.message, "error"), withNoProduct(question)];
    const content = await outcome(question).catch(refusal);
    if (mine !== turn) return;
    answer.replaceChildren(...nodes(content));
    answer.inert = false;
  }

  form.onchange = ({ target }) => {
    if (target.name === "event_id") return (location.hash = href("plan", startingFrom(target)));
    // The end follows a start that passes it, or the event would last nearly a day.
    const { from, to } = form.elements;
    if (target === from && from.value >= to.value) to.selectedIndex = (from.selectedIndex + 2) % 48;
    remember(questionOf(form));
    ask();
  };
  await ask();
  return [
    heading("Plan an event"),
    warnings({ run: choices.run, withheld: [], notes: [] }),
    el("div", { className: "planner" }, form, answer),
    provenance(choices.run),
  ];
}

function withNoProduct(question) {
  const text = "See what the homes can deliver, with no product's rules";
  return question.product && el("p", null, link(text, "plan", { ...question, product: null }));
}

const startingFrom = ({ value }) => (value ? { event_id: value } : { best: true });

function terms(given, { data: places, days, products, requirements }, ranges) {
  const [from, to] = given.window.split("-");
  const choose = (label, name, options, chosen = given[name]) =>
    field(label, select(name, withChosen(options, String(chosen ?? "")), String(chosen ?? "")));
  const amount = (label, name, blank) => amountField(label, name, given[name], blank);
  const times = HALF_HOURS.map((time) => [time, time]);
  const day = { type: "date", name: "date", value: given.date, min: days.first, max: days.last };
  const pair = (...fields) => el("div", { className: "pair" }, fields);
  const group = (title, ...fields) => el("fieldset", null, el("legend", null, title), fields);
  return el(
    "form",
    { className: "card", onsubmit: (event) => event.preventDefault() },
    group(
      "What the operator wants",
      (requirements.length > 0 || given.event_id) &&
        choose("Requirement", "event_id", [["", "None"], ...requirements.map(requirementOption)]),
      choose("Product", "product", [["", "None: firm volume only"], ...Object.entries(products)]),
      choose("Place", "location", places.map(placeOption)),
      pair(
        field("Day", el("input", { ...day, required: true })),
        choose("Direction", "direction", [
          ["turn_down", "Turn down"],
          ["turn_up", "Turn up"],
        ]),
      ),
      pair(choose("From", "from", times, from), choose("To", "to", times, to)),
      pair(
        amount("Required kW", "required_kw", "any"),
        may("payments") && amount("Price per kWh", "revenue_per_kwh", "latest"),
      ),
    ),
    group(
      "What customers are offered",
      pair(
        amount("Reward per kWh", "price_per_kwh", "advise me"),
        amount("Notice in hours", "notice_hours", "usual"),
      ),
      soft(pastRewards(ranges)),
      choose("Homes take part", "enrolment", [["", "As usual"], ...ENROLMENTS]),
    ),
    group(
      "How to bid",
      pair(
        may("payments") &&
          choose("Aim", "best", [
            ["true", "Most margin"],
            ["false", "Firm volume"],
          ]),
        choose(
          "Confidence",
          "confidence",
          CONFIDENCES.map((level) => [`${level}`, `${number(100 * level, 0)}%`]),
        ),
      ),
    ),
  );
}

// A value that is not on offer is shown and refused, rather than quietly swapped for the first.
function withChosen(options, chosen) {
  return !chosen || options.some(([value]) => value === chosen)
    ? options
    : [...options, [chosen, chosen]];
}

function placeOption({ location, level }) {
  return [location, LEVELS[level] ? `${LEVELS[level]} ${location}` : "All homes"];
}

function requirementOption({ event_id, window, required_kw }) {
  return [
    event_id,
    [event_id, window, required_kw && power(required_kw)].filter(Boolean).join(", "),
  ];
}

function pastRewards(ranges) {
  const span = ({ direction, low, high }) =>
    `${money(low)} to ${money(high)} to ${words(direction)}`;
  const spans = ranges.filter((row) => row.input === "price_per_kwh").map(span);
  return spans.length ? `Past rewards: ${spans.join("; ")}.` : "No past event records a reward.";
}

function questionOf(form) {
  const { from, to, best, ...values } = Object.fromEntries(new FormData(form));
  const typed = ([name, text]) => [
    name,
    text === "" ? null : AMOUNTS.includes(name) ? +text : text,
  ];
  const given = Object.fromEntries(Object.entries(values).map(typed));
  return {
    ...given,
    window: `${from}-${to}`,
    best: best === undefined ? undefined : best === "true",
  };
}

async function outcome(asked) {
  // Only a product has a margin to make the most of.
  const question = { ...asked, best: Boolean(asked.best && asked.product) };
  const bid = await post("plans/preview", question);
  const { plan } = bid;
  const demand = await demandCard(plan.event); // first, as a chart must not wait to join the page
  const csv = () => file("plans/preview", { format: "csv" }, question);
  const download = button("Download bid", async () => save(await csv(), `bid-${asked.date}.csv`));
  const [from, to] = asked.window.split("-");
  const title = `${longDay(asked.date)}, ${from} to ${to}${to <= from ? " the next day" : ""}`;
  const writes = may("payments") && !plan.obstacle && [askToSave(plan), askToDispatch(plan)];
  return [
    cautionsOf(plan),
    may("dispatch") && may("payments") && plan.obstacle && notice(plan.obstacle),
    !plan.summary.bid_kwh && withNoProduct(asked),
    bidTiles(plan),
    bidCard(
      [title, download, writes],
      bid.data,
      bid.notes.filter((note) => !plan.shortfall?.includes(note)),
    ),
    demand,
  ];
}

// Only a day that is published has quantiles for all its half hours.
async function demandCard({ start, end, direction, price_per_kwh, notice_hours, location }) {
  const duration_hours = (new Date(end) - new Date(start)) / 3600000;
  const event = { start, duration_hours, direction, price_per_kwh, notice_hours };
  const asked = { location: location ?? "portfolio", quantiles: [0.05, 0.25, 0.5, 0.75, 0.95] };
  const { data } = await post("flexibility", { ...event, ...asked }).catch(() => ({}));
  if (!data) return null;
  const median = data.filter((row) => row.quantile === 0.5);
  const traces = [
    ...fan(data),
    inKw("Median", median, "kwh", { line: { color: BLUE, width: 2.5 } }),
  ];
  const starts = median.map((row) => row.ts);
  return card(
    "Demand through the day",
    "If every home in the place takes part.",
    dayChart("Demand given the event", starts, traces, [[start, end]]),
  );
}
