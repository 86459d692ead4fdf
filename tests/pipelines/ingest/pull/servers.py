"""Loopback servers that answer as each service's documentation says that it does."""

import json
import threading
from base64 import b64encode
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import pandas as pd

from pipelines.ingest.pull import pull
from storage.raw import RawLake

KEY = "sk_test_Zx9/q+81"
TODAY = datetime.now(UTC).date()


def day(offset):
    return TODAY + timedelta(offset)


def at(offset, clock="00:00"):
    return pd.Timestamp(f"{day(offset)} {clock}", tz="UTC")


def half_hours(start, values):
    return dict(zip(pd.date_range(start, periods=len(values), freq="30min"), values, strict=True))


def notes_of_pull(*arguments):
    return pull(*arguments).notes


def held(workspace, table):
    """The lake's current rows, in order of time."""
    rows = RawLake(workspace).latest(table)
    return rows.sort_values("ts" if "ts" in rows else "start", kind="stable", ignore_index=True)


@dataclass
class Request:
    path: str
    query: dict
    headers: dict


@dataclass
class Reply:
    status: int = 200
    body: object = None  # JSON, bytes, or an iterator of bytes
    headers: dict = field(default_factory=dict)


class Server:
    """`faults` are sent first, one to a request; after them `answer` gives each reply."""

    def __init__(self, answer):
        self.answer, self.requests, self.faults = answer, [], []
        server = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                parts = urlsplit(self.path)
                request = Request(parts.path, dict(parse_qsl(parts.query)), dict(self.headers))
                server.requests.append(request)
                reply = server.faults.pop(0) if server.faults else server.answer(request)
                reply = reply if isinstance(reply, Reply) else Reply(body=reply)
                body = reply.body
                if isinstance(body, dict | list | None):
                    body = json.dumps(body).encode()
                try:
                    self.send_response(reply.status)
                    for header in reply.headers.items():
                        self.send_header(*header)
                    self.end_headers()
                    for chunk in [body] if isinstance(body, bytes) else body:
                        self.wfile.write(chunk)
                except ConnectionError:
                    pass  # the client gave up

            def log_message(self, *_):
                pass

        self.http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.http.server_port}"
        threading.Thread(target=self.http.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.http.shutdown()
        self.http.server_close()


@dataclass
class Octopus:
    """Pages of five, in London's time, newest first by default, one row past the period."""

    meters: dict = field(default_factory=dict)  # by MPAN, then by time
    rates: dict = field(default_factory=dict)
    link_host: str | None = None

    def __call__(self, request):
        if request.path.endswith("/consumption/"):
            if (
                request.headers.get("Authorization")
                != f"Basic {b64encode(f'{KEY}:'.encode()).decode()}"
            ):
                return Reply(401, {"detail": "Invalid API key."})
            values = self.meters.get(request.path.split("/")[2])
            if values is None:
                return Reply(404, {"detail": "Not found."})
            return self._page(request, values, "consumption", "interval_start", "interval_end")
        product = "AGILE-24-10-01"
        if (
            request.path
            != f"/products/{product}/electricity-tariffs/E-1R-{product}-C/standard-unit-rates/"
        ):
            return Reply(404, {"detail": "Not found."})
        return self._page(request, self.rates, "value_inc_vat", "valid_from", "valid_to")

    def _page(self, request, values, name, start, end):
        query = request.query
        since, until = pd.Timestamp(query["period_from"]), pd.Timestamp(query["period_to"])
        times = sorted(ts for ts in values if since <= ts <= until)
        times = times if query.get("order_by") == "period" else times[::-1]
        page = int(query.get("page", 1))
        host = self.link_host or f"http://{request.headers['Host']}"
        link = f"{host}{request.path}?{urlencode(query | {'page': page + 1})}"
        rows = [
            {
                name: values[ts],
                start: ts.tz_convert("Europe/London").isoformat(),
                end: (ts + timedelta(minutes=30)).tz_convert("Europe/London").isoformat(),
            }
            for ts in times[5 * page - 5 : 5 * page]
        ]
        return {
            "count": len(times),
            "next": link if 5 * page < len(times) else None,
            "results": rows,
        }


@dataclass
class Elexon:
    spot: dict = field(default_factory=dict)  # a price of None had no volume
    imbalance: dict = field(default_factory=dict)  # volume and price

    def __call__(self, request):
        if request.path == "/balancing/pricing/market-index":
            since, until = pd.Timestamp(request.query["from"]), pd.Timestamp(request.query["to"])
            if until - since > timedelta(7):
                return Reply(400, {"title": "The range must not exceed 7 days"})
            rows = [
                {
                    "startTime": f"{ts:%FT%TZ}",
                    "dataProvider": request.query["dataProviders"],
                    "price": price or 0,
                    "volume": 0 if price is None else 1500.5,
                }
                for ts, price in self.spot.items()
                if since <= ts <= until
            ]
            return {"data": rows[::-1]}
        asked = request.path.removeprefix("/balancing/settlement/system-prices/")
        rows = [
            {"startTime": f"{ts:%FT%TZ}", "netImbalanceVolume": mwh, "systemBuyPrice": price}
            for ts, (mwh, price) in self.imbalance.items()
            if f"{ts.tz_convert('Europe/London'):%F}" == asked
        ]
        return {"data": rows}


def open_meteo(request):
    """10 degrees forecast, 8 observed until three days ago, and 10 + N forecast N days before."""
    query = request.query
    if query["timezone"] != "GMT" or query["timeformat"] != "unixtime":
        return Reply(400, {"error": True, "reason": "This server speaks only of UTC"})
    per_m_s = {"ms": 1, "kmh": 3.6}[query.get("wind_speed_unit", "kmh")]
    times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h", tz="UTC")
    hourly = {"time": [int(ts.timestamp()) for ts in times]}
    for name in query["hourly"].split(","):
        if request.path == "/archive":
            hourly[name] = [8.0 if ts < at(-3) else None for ts in times]
        else:
            hourly[name] = [10.0 + int(name.partition("_previous_day")[2] or 0)] * len(times)
        if name.startswith("wind"):
            hourly[name] = [value and value * per_m_s for value in hourly[name]]
    return {"utc_offset_seconds": 0, "hourly": hourly}


@dataclass
class Neso:
    """Pages of three."""

    records: list = field(default_factory=list)
    bids: list = field(default_factory=list)

    def __call__(self, request):
        if request.path == "/package_show":
            names = {"old": "DFS Service Requirement (Archive)", "now": "DFS Service Requirement"}
            names |= {"sums": "DFS Utilisation Report Summary", "bids": "DFS Utilisation Report"}
            return {"result": {"resources": [{"id": i, "name": n} for i, n in names.items()]}}
        records = {"now": self.records, "bids": self.bids}.get(request.query["resource_id"], [])
        offset = int(request.query["offset"])
        return {"result": {"records": records[offset : offset + 3], "total": len(records)}}
