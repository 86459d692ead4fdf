// Calls to the API. The key lasts as long as the tab, and is sent to this origin alone.

/** What `/v1/key` says of the signed-in key: its name and scopes, the time zone, and links. */
export const session = { timezone: "UTC", currency_symbol: "", scopes: [] };

/** Whether the key has a scope, or several, as in "homes and payments" or "homes or metered". */
export const may = (scopes) =>
  scopes.split(" or ").some((all) => all.split(" and ").every((s) => session.scopes.includes(s)));

/** Says "busy" and "idle" as requests come and go, and "refused" when the key is. */
export const traffic = new EventTarget();

let requests = new AbortController();
let inFlight = 0;

/** Forget the key, and abandon every request that was made with it. */
export function forgetKey() {
  sessionStorage.removeItem("key");
  requests.abort();
  requests = new AbortController();
}

function apiError(status, { message, code, field }) {
  return Object.assign(new Error(message), { status, code, field });
}

/** The query of the parameters that have a value. */
export function query(params) {
  const isGiven = ([, value]) => (value ?? "") !== "";
  return new URLSearchParams(Object.entries(params ?? {}).filter(isGiven));
}

async function respond(path, params, body) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("key")}` };
  const posted = body && { method: "POST", body: JSON.stringify(body) };
  if (posted) headers["Content-Type"] = "application/json";
  const url = `v1/${path}?${query(params)}`.replace(/\?$/, "");
  const options = { headers, signal: requests.signal, ...posted };
  const response = await fetch(url, options).catch(() => {
    throw apiError(0, { message: "flexcast does not answer. Try again, or ask whoever runs it." });
  });
  if (response.ok) return response;
  const unexplained = { message: `flexcast failed (${response.status}). Its log says why.` };
  const fault = (await response.json().catch(() => ({}))).error ?? unexplained;
  if (response.status === 401) traffic.dispatchEvent(new CustomEvent("refused", { detail: fault }));
  throw apiError(response.status, fault);
}

/** What `read` makes of a route's response. An error has the API's `status`, `code` and `field`. */
const send = (path, params, read, body) => awaited(respond(path, params, body).then(read));

/** The result of a promise, with the page shown as loading until then. */
export async function awaited(promise) {
  if (inFlight++ === 0) traffic.dispatchEvent(new Event("busy"));
  try {
    return await promise;
  } finally {
    // Wait a moment, since one answer often leads straight to the next request.
    setTimeout(() => --inFlight === 0 && traffic.dispatchEvent(new Event("idle")));
  }
}

const json = (response) => response.json();
const cursorOf = (url) => url && new URL(url).searchParams.get("cursor");

/** A route's answer, with all its rows unless a `limit` is given. */
export async function get(path, params) {
  const answer = await send(path, params, json);
  while (answer.next && !params?.limit) {
    const { data, next } = await send(path, { ...params, cursor: cursorOf(answer.next) }, json);
    Object.assign(answer, { data: answer.data.concat(data), next });
  }
  return answer;
}

/** A route's answer to a JSON body. */
export const post = (path, body, params) => send(path, params, json, body);

/** A route's answer as a Blob. It is posted if there is a `body`. */
export const file = (path, params, body) => send(path, params, (response) => response.blob(), body);

/** For a part that a page can do without: its answer, or no rows and `why`. */
export async function maybe(path, params) {
  try {
    return await get(path, params);
  } catch (error) {
    if (![403, 404, 422].includes(error.status)) throw error;
    return { data: [], total: 0, withheld: [], notes: [], why: error.message };
  }
}

/** Hand a Blob to the browser, as a file to save. */
export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}

/** Save all the rows of a list route as one CSV file. */
export async function download(path, params) {
  const read = async (response) => [await response.text(), response.headers.get("Link")];
  const pages = [];
  let cursor;
  do {
    const [text, link] = await send(path, { ...params, format: "csv", cursor }, read);
    pages.push(cursor ? text.slice(text.indexOf("\n") + 1) : text);
    cursor = cursorOf(link?.match(/<(.*)>/)[1]);
  } while (cursor);
  save(new Blob(pages, { type: "text/csv" }), `${path.replaceAll("/", "-")}.csv`);
}
