"""Green Button feeds (NAESB REQ.21, the Energy Services Provider Interface)."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse

from pipelines.ingest.read.files.grid import CellGrid, Row, batches_of
from pipelines.ingest.read.refusal import MAX_NESTING, RefusalError

HEADERS = ["unit_id", "ts", "step_minutes", "kwh", "is_estimated", "channel"]
WATT_HOURS, GAS_AND_WATER, INTERVAL_DATA = "72", {"7", "8", "9"}, "4"
FLOWS = {"1": "import", "4": "net", "19": "export"}
ESTIMATED_QUALITIES = {"8", "9", "12"}  # from a reference day, interpolated, projected


@dataclass(frozen=True)
class FeedChannel:
    """One meter reading of a feed: whose it is, which way it flows, and its scale and step."""

    usage_point: str
    flow: str
    power_of_ten: str
    seconds: str


def open_green_button(path: Path, name: str) -> CellGrid:
    """Return a feed's electricity readings. A row's number is its place among all of them."""
    channels = _channels(path)
    usable = [channel for channel in channels.values() if channel]
    if not usable:
        raise RefusalError(
            "it is XML, but no Green Button feed of electricity intervals in Wh. "
            "Download the electricity usage feed, or export CSV."
        )
    has_many = len({channel.usage_point for channel in usable}) > 1
    has_export = any(channel.flow == "export" for channel in usable)
    columns = slice(0 if has_many else 1, None if has_export else -1)
    headers = HEADERS[columns]

    def rows() -> Iterator[Row]:
        for number, (channel, reading) in enumerate(_readings(path, channels), start=1):
            if channel:
                yield number, [f"{name}-{channel.usage_point}", *_cells(channel, reading)][columns]

    notes = {"file": "XML", "form": "Green Button", "unit": "Wh"}
    if len(usable) < len(channels):
        notes["left out"] = "meter readings that are not electricity intervals"
    width = len(headers)
    return CellGrid(headers, lambda: batches_of(rows(), width), notes, uses_file_name=has_many)


def _elements(path: Path, tags: set[str]) -> Iterator[tuple[Element, Element]]:
    """Return each finished element of these kinds with its feed entry, and then drop it."""
    open_elements: list[Element] = []
    with path.open("rb") as file:
        for event, element in iterparse(file, events=("start", "end")):
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                open_elements.append(element)
                if len(open_elements) > MAX_NESTING:
                    raise RefusalError(f"it is nested more than {MAX_NESTING} deep. Export CSV.")
                continue
            open_elements.pop()
            if element.tag in tags:
                yield element, open_elements[1] if len(open_elements) > 1 else element
            if open_elements and (len(open_elements) == 1 or element.tag == "IntervalReading"):
                open_elements[-1].remove(element)


def _links(entry: Element, *relations: str) -> list[str]:
    links = entry.findall("link")
    return [link.get("href", "").rstrip("/") for link in links if link.get("rel") in relations]


def _channels(path: Path) -> dict[str, FeedChannel | None]:
    """Return each meter reading's channel by its address, or None for gas, water and registers."""
    types, related = {}, {}
    for entry, _ in _elements(path, {"entry"}):
        address = "".join(_links(entry, "self")[:1])
        if (kind := entry.find("content/ReadingType")) is not None:
            types[address] = {field.tag: (field.text or "").strip() for field in kind}
        elif entry.find("content/MeterReading") is not None:
            related[address] = _links(entry, "related")
    channels: dict[str, FeedChannel | None] = {}
    for address, links in (related or {"": []}).items():
        kinds = [types[link] for link in links if link in types] or list(types.values())
        fields = kinds[0] if len(kinds) == 1 else {}
        flow = FLOWS.get(fields.get("flowDirection", "1"))
        channels[address] = None
        if (
            flow
            and fields.get("uom") == WATT_HOURS
            and fields.get("commodity") not in GAS_AND_WATER
            and fields.get("accumulationBehaviour", INTERVAL_DATA) == INTERVAL_DATA
        ):
            point = address.partition("UsagePoint/")[2].partition("/")[0]
            power = fields.get("powerOfTenMultiplier") or "0"
            channels[address] = FeedChannel(point, flow, power, fields.get("intervalLength", ""))
    return channels


def _readings(
    path: Path, channels: dict[str, FeedChannel | None]
) -> Iterator[tuple[FeedChannel | None, Element]]:
    for reading, entry in _elements(path, {"IntervalReading"}):
        owners = [link.partition("/IntervalBlock")[0] for link in _links(entry, "up", "self")]
        known = [owner for owner in owners if owner in channels]
        if not known and len(channels) > 1:
            raise RefusalError("a block of readings names no meter. Download one meter to a file.")
        yield channels[known[0] if known else next(iter(channels))], reading


def _cells(channel: FeedChannel, reading: Element) -> list[str | None]:
    seconds = reading.findtext("timePeriod/duration", channel.seconds).strip()
    value = reading.findtext("value", "").strip()
    try:
        kwh = str(Decimal(f"{value}e{channel.power_of_ten}").scaleb(-3))
    except ArithmeticError:
        kwh = f"{value} Wh?" if value else ""
    qualities = {(field.text or "").strip() for field in reading.iterfind("ReadingQuality/quality")}
    return [
        reading.findtext("timePeriod/start"),
        f"{int(seconds[:9]) / 60:g}" if seconds.isdecimal() else seconds,
        kwh,
        str(bool(qualities & ESTIMATED_QUALITIES)) if qualities else None,
        channel.flow,
    ]
