"""The industry's own formats: Green Button (NAESB REQ.21), and Australia's NEM12."""

import csv
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse

from pipelines.ingest.read.cells import CellGrid, Row, batches_of
from pipelines.ingest.read.refusal import RefusalError

HEADERS = ["unit_id", "ts", "step_minutes", "kwh", "is_estimated", "channel"]
MAX_NESTING = 32
WATT_HOURS, GAS_AND_WATER, INTERVAL_DATA = "72", {"7", "8", "9"}, "4"
FLOWS = {"1": "import", "4": "net", "19": "export"}
ESTIMATED_QUALITIES = {"8", "9", "12"}  # from a reference day, interpolated, projected
NEM12 = ["unit_id", "channel", "unit", "step_minutes", "date", "start", "kwh", "is_estimated"]
STREAMS = {"E": "import", "B": "export"}  # by a data stream's first letter; others are not energy


def open_green_button(path: Path, name: str) -> CellGrid:
    """Return a feed's readings. A row's number is its place among them."""
    types, related = {}, {}
    for entry, _ in _elements(path, "entry"):
        address = "".join(_links(entry, "self")[:1])
        if (kind := entry.find("content/ReadingType")) is not None:
            types[address] = {field.tag: (field.text or "").strip() for field in kind}
        elif entry.find("content/MeterReading") is not None:
            related[address] = _links(entry, "related")
    meters, points = {}, {}
    for address, links in (related or {"": []}).items():
        kinds = [types[link] for link in links if link in types] or list(types.values())
        meters[address] = kinds[0] if len(kinds) == 1 else {}
        points[address] = address.partition("UsagePoint/")[2].partition("/")[0]
    flows = {_flow(fields) for fields in meters.values()}
    if flows == {"other"}:
        raise RefusalError("it is XML, but no Green Button feed of electricity intervals in Wh.")
    has_many = len({points[address] for address in meters if _flow(meters[address]) != "other"}) > 1
    columns = slice(0 if has_many else 1, -1 if flows == {"import"} else None)

    def rows() -> Iterator[Row]:
        for number, (reading, entry) in enumerate(_elements(path, "IntervalReading"), start=1):
            owners = [link.partition("/IntervalBlock")[0] for link in _links(entry, "up", "self")]
            if not (known := [each for each in meters if each in owners or len(meters) == 1]):
                raise RefusalError("a block of readings names no meter. Download one to a file.")
            cells = _cells(meters[known[0]], reading)
            yield number, [f"{name}-{points[known[0]]}", *cells][columns]

    headers, notes = HEADERS[columns], {"file": "XML", "form": "Green Button", "unit": "Wh"}
    return CellGrid(headers, lambda: batches_of(rows(), len(headers)), notes, {}, has_many)


def _elements(path: Path, tag: str) -> Iterator[tuple[Element, Element]]:
    """Return each finished element of a kind with its feed entry, and then drop it."""
    opened: list[Element] = []
    with path.open("rb") as file:
        for event, element in iterparse(file, events=("start", "end")):
            if len(opened) > MAX_NESTING:
                raise RefusalError(f"it is nested more than {MAX_NESTING} deep. Export CSV.")
            if event == "start":
                element.tag = element.tag.rpartition("}")[2]
                opened.append(element)
            elif opened.pop().tag == tag:
                yield element, opened[1] if len(opened) > 1 else element
            if event == "end" and opened and (len(opened) == 1 or element.tag == "IntervalReading"):
                opened[-1].remove(element)


def _links(entry: Element, *relations: str) -> list[str]:
    links = entry.findall("link")
    return [link.get("href", "").rstrip("/") for link in links if link.get("rel") in relations]


def _flow(fields: dict[str, str]) -> str:
    """Return a reading type's channel, which is `other` for gas, water and registers."""
    is_energy = fields.get("uom") == WATT_HOURS and fields.get("commodity") not in GAS_AND_WATER
    is_used = is_energy and fields.get("accumulationBehaviour", INTERVAL_DATA) == INTERVAL_DATA
    return FLOWS.get(fields.get("flowDirection", "1"), "other") if is_used else "other"


def _cells(fields: dict[str, str], reading: Element) -> list[str | None]:
    seconds = reading.findtext("timePeriod/duration", fields.get("intervalLength", "")).strip()
    value = reading.findtext("value", "").strip()
    try:
        kwh = str(Decimal(f"{value}e{fields.get('powerOfTenMultiplier') or 0}").scaleb(-3))
    except ArithmeticError:
        kwh = f"{value} Wh?" if value else ""
    qualities = {(field.text or "").strip() for field in reading.iterfind("ReadingQuality/quality")}
    minutes = f"{int(seconds[:9]) / 60:g}" if seconds.isdecimal() else seconds
    is_estimated = str(bool(qualities & ESTIMATED_QUALITIES)) if qualities else None
    return [reading.findtext("timePeriod/start"), minutes, kwh, is_estimated, _flow(fields)]


def open_nem12(path: Path, encoding: str, separator: str) -> CellGrid:
    """Return a row for each interval of each data stream, numbered by the line of its day."""

    def rows() -> Iterator[Row]:
        stream: list[str] = []
        day: list[Row] = []
        with path.open(encoding=encoding, newline="") as file:
            for line, record in enumerate(csv.reader(file, delimiter=separator), start=1):
                kind, *cells = [*map(str.strip, record), ""]
                if kind.endswith("200"):
                    flow = STREAMS.get(cells[3][:1].upper(), "other")
                    stream = [cells[0], f"{flow} t{cells[3][1:]}", *cells[6:8]]
                elif kind == "300":
                    yield from day
                    step = max(1, int(stream[3]))
                    flag = "".join(cells[1 + 1440 // step : 2 + 1440 // step])
                    if not flag[:1].isalpha():
                        raise RefusalError("the day has too few or too many values.", line)
                    times = [f"{at // 60:02}:{at % 60:02}" for at in range(0, 1440, step)]
                    values = zip(times, cells[1:], strict=False)
                    day = [(line, _flagged([*stream, cells[0], *each], flag)) for each in values]
                elif kind == "400":  # the quality of a part of the day above
                    part = slice(int(cells[0]) - 1, int(cells[1]))
                    day[part] = [(number, _flagged(row, cells[2])) for number, row in day[part]]
        yield from day

    notes = {"file": f"{encoding} text", "form": "NEM12"}
    # The market keeps Eastern Standard Time all year, in every state.
    return CellGrid(NEM12, lambda: batches_of(rows(), 8), notes, {"timezone": "+10:00"})


def _flagged(cells: Sequence[str | None], flag: str) -> list[str | None]:
    """Return a row with its quality: N is no data, A is actual, and the others are estimates."""
    return [*cells[:6], None if flag[:1] == "N" else cells[6], str(flag[:1] != "A")]
