// Tables that are searched, sorted and paged, by DataTables. The address keeps what is chosen.
//
// A column is [title, name, format]. `format(value, row)` returns text or an element. A column
// that the rows lack, as when the key may not see it, is left out.
import { address, remember } from "./address.js";
import { download, maybe } from "./api.js";
import { jQuery } from "./datatables.js";
import { number, whole } from "./format.js";
import { button, el, notice } from "./parts.js";

const DataTable = jQuery.fn.dataTable;
const PAGE_ROWS = 15;
const EMPTY = "Nothing to show.";
const LANGUAGE = {
  search: "Search",
  zeroRecords: "Nothing matches this search.",
  emptyTable: "Nothing matches this search.",
};

/**
 * A table of rows in hand: an array, or an answer of `get` or `maybe`. `empty` is said if there
 * are none. Give it a `name` if another table on its page starts with the same column.
 */
export function table(rows, columns, empty = EMPTY, name = columns[0][1]) {
  const { data = rows, why } = rows;
  if (!data.length) return notice(why ?? empty);
  const source = async (view) => choose(data, columns, view);
  const isLong = data.length > PAGE_ROWS;
  return draw(el("div"), { name, columns: filled(columns, data), source, sample: data, isLong });
}

/** The columns that have something to show for at least one of the rows. */
export function filled(columns, rows) {
  const has = (column) => (row) => column[1] in row && cell(column, row).textContent !== "–";
  return columns.filter((column) => rows.some(has(column)));
}

/** A table of a list route, which the server searches, sorts and pages. It fills itself in. */
export function pagedTable(path, params, columns, empty = EMPTY, name = path.split("/").at(-1)) {
  const holder = el("div");
  const asked = ({ search, sort }) => ({ ...params, search, sort: sort || params.sort });
  const source = (view) => maybe(path, { ...asked(view), offset: view.offset, limit: PAGE_ROWS });
  const save = (view) => download(path, asked(view));
  const fill = (first) => {
    if (!first.data.length) return holder.append(notice(first.why ?? empty));
    draw(holder, { name, columns, source, save, first, sample: first.data, isLong: true });
  };
  source({}).then(fill, (error) => holder.append(notice(error.message, "error")));
  return holder;
}

/** Let go of the tables that are no longer on the page. */
export function releaseTables() {
  for (const node of DataTable.tables()) {
    if (!node.isConnected) new DataTable.Api(node).destroy(true);
  }
}

// What the server does for a list route, for rows in hand. Formatted text is searched too.
function choose(rows, columns, { search, sort, offset }) {
  const words = search.toLowerCase().split(/\s+/);
  const matches = (row) => {
    const texts = columns.map(
      (column) => `${row[column[1]] ?? ""} ${cell(column, row).textContent}`,
    );
    return words.every((word) => texts.join(" ").toLowerCase().includes(word));
  };
  const found = search ? rows.filter(matches) : [...rows];
  if (sort) found.sort(byColumn(sort.replace(/^-/, ""), sort.startsWith("-") ? -1 : 1));
  return { data: found.slice(offset, offset + PAGE_ROWS), total: found.length };
}

// Blanks come last either way.
function byColumn(name, sign) {
  return ({ [name]: one = null }, { [name]: other = null }) =>
    (one === null) - (other === null) || sign * ((one > other) - (one < other));
}

function cell([, name, format], row) {
  const plain = (value) => (typeof value === "number" ? number(value) : (value ?? "–"));
  return el("span", null, (format ?? plain)(row[name], row));
}

function columnOptions(column, sample) {
  const [title, name] = column;
  return {
    name,
    data: null,
    type: "string",
    // DataTables would read text as HTML, and so is given elements.
    render: (_, purpose, row) => (purpose === "display" ? cell(column, row) : ""),
    className: sample.some((row) => typeof row[name] === "number") ? "number" : "",
    orderable: Boolean(title),
    orderSequence: ["asc", "desc", ""],
  };
}

function viewInAddress(name, columns) {
  const kept = (part) => address().params[`${name}.${part}`] ?? "";
  const at = columns.findIndex((column) => column[1] === kept("sort").replace(/^-/, ""));
  return {
    search: { search: kept("search") },
    order: at < 0 ? [] : [[at, kept("sort").startsWith("-") ? "desc" : "asc"]],
    displayStart: Math.max(parseInt(kept("offset")) || 0, 0),
  };
}

function viewOf({ search, order: [by], start }) {
  const sort = by?.dir ? `${by.dir === "desc" ? "-" : ""}${by.name}` : "";
  return { search: search.value.trim(), sort, offset: start };
}

function counted(_settings, start, end, _all, total) {
  return total > PAGE_ROWS
    ? `${whole(start)} to ${whole(end)} of ${whole(total)}`
    : `${total} in all`;
}

function draw(holder, { name, columns, source, save, first, sample, isLong }) {
  const shown = columns.filter((column) => column[1] in sample[0]);
  const head = shown.map(([title]) => el("th", { scope: "col" }, title));
  const node = el("table", null, el("thead", null, el("tr", null, head)));
  const problem = el("div");
  let view;

  async function ajax(request, show) {
    const { search, sort, offset } = (view = viewOf(request));
    if (request.draw > 1) {
      remember({
        [`${name}.search`]: search,
        [`${name}.sort`]: sort,
        [`${name}.offset`]: offset || "",
      });
    }
    const failed = (error) => ({ data: [], total: 0, why: error.message });
    const inHand = !search && !sort && !offset && first;
    const { data, total, why } = inHand || (await source(view).catch(failed));
    problem.replaceChildren(why ? notice(why, "error") : "");
    show({ draw: request.draw, data, recordsTotal: total, recordsFiltered: total });
  }

  holder.append(problem, node);
  new DataTable(node, {
    ...viewInAddress(name, shown),
    columns: shown.map((column) => columnOptions(column, sample)),
    serverSide: true,
    ajax,
    pageLength: PAGE_ROWS,
    searchDelay: 250,
    orderMulti: false,
    autoWidth: false,
    language: LANGUAGE,
    infoCallback: counted,
    layout: {
      topStart: isLong ? "search" : null,
      topEnd: save ? button("Download CSV", () => save(view)) : null,
      bottomStart: isLong ? "info" : null,
      bottomEnd: isLong ? { paging: { buttons: 5, firstLast: false } } : null,
    },
  });
  // A wide table scrolls sideways, which must be possible by keyboard.
  Object.assign(node.parentElement, { tabIndex: 0 }).classList.add("scroll");
  return holder;
}
