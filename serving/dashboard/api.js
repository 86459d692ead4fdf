// The key lasts as long as the tab, and is sent to this origin alone.
export const session = { timezone: "UTC", scopes: [] };

export class ApiError extends Error {
  constructor(status, fault) {
    super(fault.message);
    Object.assign(this, { status, code: fault.code });
  }
}

export async function send(path, params = {}, body) {
  const query = new URLSearchParams(Object.entries(params).filter(([, value]) => value));
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("key")}` };
  const post = body && { method: "POST", body: JSON.stringify(body) };
  if (post) headers["Content-Type"] = "application/json";
  const response = await fetch(`v1/${path}?${query}`, { headers, ...post }).catch(() => {
    throw new ApiError(0, { message: "flexcast does not answer. Is `flexcast serve` running?" });
  });
  if (response.ok) return response;
  const fallback = { message: `flexcast answered ${response.status}. See its log.` };
  throw new ApiError(response.status, (await response.json().catch(() => ({}))).error ?? fallback);
}

export async function get(path, params) {
  return (await send(path, { limit: 50000, ...params })).json();
}

export async function post(path, body) {
  return (await send(path, {}, body)).json();
}

// For a part that a page can do without: its answer, or no rows and the reason.
export async function maybe(path, params) {
  try {
    return await get(path, params);
  } catch (error) {
    if (![403, 404, 422].includes(error.status)) throw error;
    return { data: [], withheld: [], notes: [], why: error.message };
  }
}

export async function download(path, params) {
  const pages = [];
  let cursor;
  do {
    const response = await send(path, { ...params, format: "csv", cursor });
    const text = await response.text(), next = response.headers.get("Link")?.match(/<(.*)>/)[1];
    pages.push(cursor ? text.slice(text.indexOf("\n") + 1) : text);
    cursor = next && new URL(next).searchParams.get("cursor");
  } while (cursor);
  const csv = new Blob(pages, { type: "text/csv" });
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(csv),
    download: `${path.replaceAll("/", "-")}.csv`,
  });
  link.click();
  URL.revokeObjectURL(link.href);
}
