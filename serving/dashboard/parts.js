// The pieces of a page. Text always goes in as a text node, never as HTML.
import { download } from "./api.js";
import { number } from "./format.js";

const ROWS_SHOWN = 300;
const STALE = {
  past: "This day has passed. `flexcast run` publishes a newer one.",
  withheld: "A newer forecast differs by too few homes to show. It needs a key with the scope metered.",
  overdue: "Tomorrow's forecast is overdue. See the runs under Models.",
  failed: "A later run has failed, so this is the last good one. See the runs under Models.",
};

export function el(tag, properties, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties ?? {})) {
    if (name.includes("-")) node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...nodes(children));
  return node;
}

export const nodes = (items) => items.flat(Infinity).filter((item) => item || item === 0);
const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? el("code", null, part) : part));
export const soft = (text) => el("p", { className: "soft" }, withCode(text));
export const columns = (...cards) => el("div", { className: "columns" }, cards);
export const link = (text, page, params) => el("a", { href: `#${page}?${new URLSearchParams(params)}` }, text);

export function notice(text, kind = "") {
  return el("p", { className: `notice ${kind}`, role: kind === "error" ? "alert" : "status" }, withCode(text));
}

export function heading(title, ...controls) {
  return el("div", { className: "heading" }, el("h1", null, title), controls);
}

export function card(title, about, ...content) {
  const [name, ...controls] = [title].flat();
  const top = el("div", { className: "heading" }, el("h2", null, name), controls);
  return el("section", { className: "card" }, top, about && soft(about), content);
}

// Each is [label, value, detail].
export function tiles(...items) {
  const tile = ([label, value, detail]) =>
    el("div", { className: "tile" }, el("span", { className: "soft" }, label), el("b", null, value),
      el("span", { className: "soft" }, detail));
  return el("div", { className: "tiles" }, items.filter(Boolean).map(tile));
}

export function warnings({ run, withheld, notes, next }) {
  return [
    run?.is_stale && notice(STALE[run.stale_reason], "warning"),
    run?.flags.map((flag) => notice(flag, "warning")),
    notes.map((note) => notice(note, "warning")),
    withheld.length > 0 && notice(`Too few homes to show on their own: ${withheld.join(", ")}.`),
    next && notice("Only the first 50,000 rows are counted here. The API has the rest.", "warning"),
  ];
}

export function provenance(run) {
  if (!run) return null;
  const models = [run.demand_model, run.flexibility_model].filter(Boolean).join(", ");
  return soft(`${run.is_simulated ? "Simulated data. " : ""}Run ${run.run_id}${models && `; models ${models}`}.`);
}

// Each field is [heading, column name, format]. A format is given the value and the row.
export function table({ data, why }, fields, empty = "Nothing to show.") {
  if (!data.length) return notice(why ?? empty);
  const shown = fields.filter(([, name]) => name in data[0]);
  const kind = (name) => ({ className: data.some((row) => typeof row[name] === "number") ? "number" : "" });
  const kinds = shown.map(([, name]) => kind(name));
  const cell = (row, [, name, format], at) =>
    el("td", kinds[at], (format ?? (kinds[at].className ? (v) => number(v) : (v) => v))(row[name], row));
  const head = el("tr", null, shown.map(([title], at) => el("th", { scope: "col", ...kinds[at] }, title)));
  const body = data.slice(0, ROWS_SHOWN).map((row) => el("tr", null, shown.map((field, at) => cell(row, field, at))));
  return [
    el("div", { className: "scroll", tabIndex: 0 }, el("table", null, el("thead", null, head), el("tbody", null, body))),
    data.length > ROWS_SHOWN && soft(`The first ${ROWS_SHOWN} of ${number(data.length, 0)} rows.`),
  ];
}

export function field(label, control, value) {
  return el("label", null, el("span", null, label, value), control);
}

export function select(name, options, chosen, onchange) {
  const option = ([value, text]) => el("option", { value, selected: value === chosen }, text);
  return el("select", { name, onchange }, options.map(option));
}

// Controls that show the page again with another parameter.
export function go(params, name) {
  return ({ target }) => {
    location.hash = `${location.hash.split("?")[0]}?${new URLSearchParams({ ...params, [name]: target.value })}`;
  };
}

export function dayPicker(params, day) {
  return field("Day", el("input", { type: "date", name: "date", value: day, onchange: go(params, "date") }));
}

export function csvButton(path, params) {
  const onclick = ({ target }) => download(path, params).catch((error) => target.after(notice(error.message, "error")));
  return el("button", { onclick }, "Download CSV");
}
