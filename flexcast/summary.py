"""The demo's summary of a published day: a few lines and one chart."""

from collections.abc import Hashable
from datetime import date
from typing import Any

from matplotlib.dates import DateFormatter, HourLocator
from matplotlib.figure import Figure

from features.calendar import DAY, PERIOD_HOURS, PERIODS_PER_HOUR
from pipelines.charts import BLUE, INK, ORANGE, name_pane, new_chart
from pipelines.forecast.missing import missing_homes_note
from pipelines.publish.results import require_record
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from training.devices.batteries import with_energy_to_fill
from training.flexibility.scenarios import STANDING_SCENARIOS

GROUPS_DRAWN = 3
SHADE: dict[str, Any] = {"alpha": 0.15, "lw": 0}
ScenarioRow = dict[Hashable, Any]


def summarise_day(workspace: Workspace, day: date) -> str:
    """Return a published day's baseline, flexibility and flex-offers, as lines of text."""
    serving, zone = ServingDatabase(workspace), workspace.settings.timezone
    record = require_record(serving, "daily", day)
    lines = [f"{day:%A %d %B %Y}" + (", on simulated homes" if record["is_simulated"] else "")]
    kw = PERIODS_PER_HOUR * serving.read("demand", day).groupby("ts")["kwh"].sum()
    if len(kw):
        peak = f"{kw.max():,.0f} kW at {kw.tz_convert(zone).idxmax():%H:%M}"
        lines.append(f"  {'Baseline':<20} {kw.sum() * PERIOD_HOURS:,.0f} kWh, peaking at {peak}")
    medians = serving.read("flexibility", day).query("quantile == 0.5")
    for event in _forecast_scenarios(serving, day):
        rows = medians[medians["scenario"] == event["scenario"]]
        is_inside = rows["ts"].between(event["start"], event["end"], "left")
        kwh = rows["flexibility_kwh"][is_inside].sum()
        way = "less" if event["direction"] == "turn_down" else "more"
        lines.append(f"  {event['scenario']:<20} about {kwh:,.0f} kWh {way}, {_hours(event, zone)}")
    offers = serving.read("offers", day)
    if len(offers):
        most_kwh = with_energy_to_fill(offers)["max_kwh"]
        expected_kwh = (offers["probability"] * most_kwh).sum()
        lines.append(
            f"  {'Flex-offers':<20} {len(offers):,} for up to {most_kwh.sum():,.0f} kWh; "
            f"{expected_kwh:,.0f} kWh weighted by probability"
        )
    lines += [f"  {note}" for note in missing_homes_note(record["missing_homes"])]
    return "\n".join(lines)


def draw_day(workspace: Workspace, day: date) -> Figure:
    """Return a chart of the largest groups' baselines, with the first scenario's quantiles."""
    serving, zone = ServingDatabase(workspace), workspace.settings.timezone
    record = require_record(serving, "daily", day)
    baseline_kwh = serving.read("demand", day).pivot_table("kwh", "ts", "gsp_group", aggfunc="sum")
    groups = sorted(baseline_kwh.sum().nlargest(GROUPS_DRAWN).index)
    event = next(iter(_forecast_scenarios(serving, day)), None)
    flexibility = serving.read("flexibility", day)
    given = f", and demand given {event['scenario']} ({_hours(event, zone)})" if event else ""
    notes = missing_homes_note(record["missing_homes"])
    title = "\n".join([f"Baseline for {day:%A %d %B}{given}", *notes])
    figure, panes = new_chart(title, is_simulated=record["is_simulated"], columns=len(groups))
    for pane, group in zip(panes, groups, strict=True):
        pane.plot(PERIODS_PER_HOUR * baseline_kwh[group], color=INK, lw=1.2, label="baseline")
        rows = flexibility[flexibility["gsp_group"] == group]
        if event and len(rows := rows[rows["scenario"] == event["scenario"]]):
            kw = PERIODS_PER_HOUR * rows.pivot(index="ts", columns="quantile", values="kwh")
            pane.plot(kw[0.5], color=BLUE, label="median")
            for low, high, label in ((0.05, 0.95, "50% and 90% bands"), (0.25, 0.75, None)):
                pane.fill_between(kw.index, kw[low], kw[high], color=BLUE, label=label, **SHADE)
            pane.axvspan(event["start"], event["end"], color=ORANGE, label="event", **SHADE)
        name_pane(pane, f"GSP Group {group}")
        pane.xaxis.set_major_locator(HourLocator(range(0, 24, 6), tz=zone))
        pane.xaxis.set_major_formatter(DateFormatter("%H:%M", tz=zone))
        pane.set(xlim=(workspace.calendar.at(day), workspace.calendar.at(day + DAY)), xlabel=zone)
        pane.set_ylim(bottom=min(pane.get_ylim()[0], 0))
    panes[0].set_ylabel("kW")
    handles, labels = panes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _forecast_scenarios(serving: ServingDatabase, day: date) -> list[ScenarioRow]:
    """Return the scenarios that have quantiles, with planned events before the standing ones."""
    scenarios = serving.read("scenarios", day)
    scenarios = scenarios[scenarios["refusal"].isna()]
    return sorted(scenarios.to_dict("records"), key=lambda s: s["scenario"] in STANDING_SCENARIOS)


def _hours(event: ScenarioRow, zone: str) -> str:
    return f"{event['start'].tz_convert(zone):%H:%M} to {event['end'].tz_convert(zone):%H:%M}"
