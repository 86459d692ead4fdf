"""Writing small files as other systems would."""

import io
import zipfile

import openpyxl
import pandas as pd

LONDON = "Europe/London"


def times(start, count, zone="UTC", pattern="%Y-%m-%d %H:%M", minutes=30):
    """What a clock in `zone` shows, from `start` in UTC."""
    instants = pd.date_range(start, periods=count, freq=f"{minutes}min", tz="UTC")
    return list(instants.tz_convert(zone).strftime(pattern))


def csv(header, *columns):
    """A column is a list, or one value for every row."""
    count = max(len(column) for column in columns if isinstance(column, list))
    filled = [column if isinstance(column, list) else [column] * count for column in columns]
    rows = (",".join(map(str, row)) for row in zip(*filled, strict=True))
    return "\n".join([header, *rows, ""])


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def green_button(*channels):
    """Each channel is the fields of its ReadingType, and its (start, seconds, value) readings."""
    entries = []
    for number, (fields, readings) in enumerate(channels):
        meter = f"/UsagePoint/1/MeterReading/{number}"
        kind = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
        block = "".join(
            f"<IntervalReading><timePeriod><duration>{seconds}</duration><start>{start}</start>"
            f"</timePeriod><value>{value}</value></IntervalReading>"
            for start, seconds, value in readings
        )
        entries += [
            f'<link rel="self" href="{meter}"/><link rel="related" href="/ReadingType/{number}"/>'
            "<content><MeterReading/></content>",
            f'<link rel="self" href="/ReadingType/{number}"/>'
            f"<content><ReadingType>{kind}</ReadingType></content>",
            f'<link rel="up" href="{meter}/IntervalBlock"/>'
            f"<content><IntervalBlock>{block}</IntervalBlock></content>",
        ]
    body = "".join(f"<entry>{entry}</entry>" for entry in entries)
    return f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">{body}</feed>'
