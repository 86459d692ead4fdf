// The pieces of a page. Text always goes in as a text node, never as HTML.
import { go, href } from "./address.js";
import { download } from "./api.js";

const STALE = {
  past: "This day has passed. The next daily run publishes a newer one.",
  withheld: "A newer forecast differs by too few homes to show. It needs the scope `metered`.",
  overdue: "Tomorrow's forecast is overdue. See the runs under Models.",
  failed: "A later run has failed, so this is the last good one. See the runs under Models.",
};
const TOOLS = {
  airflow: "Airflow run",
  "flexcast-demand": "Demand model",
  "flexcast-flexibility": "Flexibility model",
  "flexcast-devices": "Device model",
  data_docs: "Data Docs",
};

/** An element. Children may be nested in arrays, and those that are empty or false are dropped. */
export function el(tag, properties, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties ?? {})) {
    if (name.includes("-")) node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...nodes(children));
  return node;
}

/** The items as one flat list, without those that are empty or false. */
export const nodes = (items) => items.flat(Infinity).filter((item) => item || item === 0);

const withCode = (text) =>
  text.split("`").map((part, at) => (at % 2 ? el("code", null, part) : part));

/** A paragraph of quiet text. What is between backticks is set as code. */
export const soft = (text) => el("p", { className: "soft" }, withCode(text));

/** Cards side by side, where there is room. */
export const columns = (...cards) => el("div", { className: "columns" }, cards);

/** A link to a page of the dashboard. */
export const link = (text, page, params) => el("a", { href: href(page, params) }, text);

/** A word for a state, in a colour: `kind` is "", "good", "warning" or "error". */
export const badge = (text, kind = "") => el("span", { className: `badge ${kind}` }, text);

/** A message, of the same kinds. */
export function notice(text, kind = "") {
  const role = kind === "error" ? "alert" : "status";
  return el("p", { className: `notice ${kind}`, role }, withCode(text));
}

function titleBar(tag, title, controls) {
  const bar = el("div", { className: "controls" }, controls);
  return el("div", { className: "heading" }, el(tag, null, title), bar);
}

/** The page's title, with controls beside it. */
export const heading = (title, ...controls) => titleBar("h1", title, controls);

/** A section. `title` is text, or [text, ...controls], and `about` is a line beneath it. */
export function card(title, about, ...content) {
  const [name, ...controls] = [title].flat();
  const top = titleBar("h2", name, controls);
  return el("section", { className: "card" }, top, about && soft(about), content);
}

/** A line of a list, with its `figure` at the right, that opens to show its `content`. */
export function entry(title, figure, open, content) {
  const summary = el("summary", null, el("b", null, figure), title);
  return el("details", { className: "entry", open }, summary, content);
}

/** A row of headline figures. Each is [label, value, detail]. */
export function tiles(...items) {
  const quiet = (text) => el("span", { className: "soft" }, text);
  const tile = ([label, value, detail]) =>
    el("div", { className: "tile" }, quiet(label), el("b", null, value), quiet(detail));
  return el("div", { className: "tiles" }, items.filter(Boolean).map(tile));
}

/** One of the `tiles`, or nothing if its value is not known. */
export const figure = (label, value, format, detail) =>
  Number.isFinite(value) && [label, format(value), detail];

/** What a reader of an answer should know: that it is stale or degraded, and what it lacks. */
export function warnings({ run, withheld, notes }) {
  return [
    run?.is_stale && notice(STALE[run.stale_reason], "warning"),
    [...(run?.flags ?? []), ...notes].map((note) => notice(note, "warning")),
    withheld.length > 0 && notice(`Too few homes to show on their own: ${withheld.join(", ")}.`),
  ];
}

/** A link to another tool, in a new tab, or null if there is no address. */
export function outside(text, address) {
  return address ? el("a", { href: address, target: "_blank", rel: "noreferrer" }, text) : null;
}

/** The last line of a page: the run behind it, with its pages in Airflow, MLflow and Data Docs. */
export function provenance(run) {
  if (!run) return null;
  const links = Object.entries(TOOLS).map(([name, text]) => outside(text, run.links[name]));
  const about = `${run.is_simulated ? "Simulated data. " : ""}Run ${run.run_id}`;
  return el("p", { className: "soft controls" }, el("span", null, about), links);
}

/** A control with its label, and perhaps an `<output>` of its value. */
export function field(label, control, output) {
  return el("label", null, el("span", null, label, output), control);
}

/** A list to choose from. Each option is [value, text]. */
export function select(name, options, chosen, onchange) {
  const option = ([value, text]) => el("option", { value, selected: value === chosen }, text);
  return el("select", { name, onchange }, options.map(option));
}

/** A labelled list whose choice goes into the address, and redraws the page. */
export const picker = (label, name, options, chosen) =>
  field(label, select(name, options, chosen, go));

/** The control for the page's `date`, or for another day that has this `name`. */
export function dayPicker(day, name = "date", label = "Day") {
  const range = { min: "1990-01-01", max: "2099-12-31" }; // a year is invalid until it is all typed
  return field(label, el("input", { type: "date", name, value: day, onchange: go, ...range }));
}

/** A button that is disabled while its `work` is done, and shows the error if that fails. */
export function button(text, work) {
  let problem;
  const onclick = async () => {
    problem?.remove();
    node.disabled = true;
    try {
      await work();
    } catch (error) {
      node.after((problem = notice(error.message, "error")));
    }
    node.disabled = false;
  };
  const node = el("button", { type: "button", onclick }, text);
  return node;
}

/** A button that saves all the rows of a list route. */
export const csvButton = (path, params) => button("Download CSV", () => download(path, params));
