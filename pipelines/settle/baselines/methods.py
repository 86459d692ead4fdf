"""Baseline methods by name: the built-in ones, and the user's own."""

import re
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from market.baselines import Baseline, EventWindow, Meters, averages, ena, scheduled
from market.baselines.bl01 import WINDOW_DAYS, explained_bl01
from market.baselines.method import Adjustment, BaselineMethod, MethodInput
from pipelines.settle.baselines.forecast import FORECAST, forecast_method
from pipelines.settle.baselines.regression import REGRESSIONS, regression_method
from storage.errors import BadInputError
from storage.settings.settlement import SettlementSettings
from storage.user_code import load_function
from storage.workspace import Workspace

ADJUSTED = "-adjusted"
FAMILIES = ["mid-X-of-Y", "peak-X-of-Y", "closest-X-of-Y", "rolling-N"]
RANKINGS: dict[ena.Ranking, str] = {
    "mid": "the middle {x}, by their mean in the event's hours,",
    "peak": "the middle {x}, by their peak in the event's hours,",
    "closest": "the {x} closest in energy outside the event",
}
MAX_DAYS = 60


def method_named(workspace: Workspace, name: str, *, explains: bool = False) -> BaselineMethod:
    """Any name may end in `-adjusted`. BL01 then takes its own adjustment, and others the ENA's.

    A regression works its terms out only if it `explains`.
    """
    settings, plain = workspace.settings.settlement, name.removesuffix(ADJUSTED)
    fixed = {method.name: method for method in _fixed(settings)}
    method = fixed.get(plain) or _of_family(plain, settings)
    if plain in REGRESSIONS:
        method = regression_method(plain, workspace.settings.reading_lag_days, explains=explains)
    if plain == FORECAST:
        method = forecast_method(workspace, explains=explains)
    if plain in settings.methods:
        if method or not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,63}", plain):
            raise BadInputError(
                f"Setting settlement.methods: {plain!r} cannot name a method. Use lower-case "
                "letters, digits, - and _, and no built-in name."
            )
        method = _users_own(workspace, plain)
    if method is None:
        names = ", ".join([*fixed, *FAMILIES, FORECAST, *REGRESSIONS, *settings.methods])
        raise BadInputError(
            f"There is no baseline method {name!r}. Choose from {names}; any may end in {ADJUSTED}."
        )
    if name == plain:
        return method
    return replace(
        method, name=name, adjustment=Adjustment.BL01 if plain == "bl01" else Adjustment.ENA
    )


def _fixed(settings: SettlementSettings) -> list[BaselineMethod]:
    weeks, lookback = settings.reference_weeks, settings.lookback_days
    before_enrolment = f"The mean of like days in the {weeks} weeks before enrolment"
    return [
        BaselineMethod(
            "bl01",
            "The mean of the latest 10 working days; on a day off, of the middle 2 of 4.",
            explained_bl01,
            WINDOW_DAYS + 1,  # the adjustment may want the day before's baseline
        ),
        BaselineMethod(
            "persistence",
            "The latest whole day without an event.",
            partial(averages.persistence, history_days=lookback),
            lookback,
        ),
        BaselineMethod(
            "four-week-average",
            "The mean of the same weekday in the last four weeks.",
            averages.four_week_average,
            averages.FOUR_WEEKS_DAYS,
        ),
        BaselineMethod("zero", "Zero in every half hour.", ena.zero, 0),
        BaselineMethod(
            "nominated", "What was nominated.", ena.nominated, 0, needs=(MethodInput.NOMINATIONS,)
        ),
        BaselineMethod(
            "pre-enrolment",
            f"{before_enrolment}.",
            partial(scheduled.pre_enrolment, weeks=weeks),
            7 * weeks,
            needs=(MethodInput.ENROLMENT,),
        ),
        BaselineMethod(
            "matched-control",
            f"{before_enrolment}, plus the change since then in the most similar control homes.",
            partial(scheduled.matched_control, weeks=weeks, matches=settings.matched_controls),
            7 * weeks,
            needs=(MethodInput.ENROLMENT, MethodInput.CONTROLS),
        ),
    ]


def _of_family(name: str, settings: SettlementSettings) -> BaselineMethod | None:
    lookback, number = settings.lookback_days, "(0|[1-9][0-9]{0,5})"
    if found := re.fullmatch(f"rolling-{number}", name):
        count = int(found[1])
        _check_days(name, count, count)
        rolling = partial(averages.rolling, count=count, history_days=lookback)
        return BaselineMethod(name, f"The mean of the latest {count} like days.", rolling, lookback)
    for ranking, kept in RANKINGS.items():
        if found := re.fullmatch(f"{ranking}-{number}-of-{number}", name):
            x, y = int(found[1]), int(found[2])
            _check_days(name, x, y)
            days_off = settings.non_working_x_of_y
            summary = (
                f"The mean of {kept.format(x=x)} of the latest {y} working days; "
                f"on a day off, {days_off[0]} of {days_off[1]}."
            )
            estimate = partial(
                ena.x_in_y,
                working=(x, y),
                non_working=days_off,
                ranking=ranking,
                history_days=lookback,
            )
            return BaselineMethod(name, summary, estimate, lookback)
    return None


def _check_days(name: str, kept: int, among: int) -> None:
    if not 1 <= kept <= among <= MAX_DAYS:
        raise BadInputError(
            f"Method {name} would keep {kept} days of {among}. Keep at least one and no more than "
            f"it looks at, which may be up to {MAX_DAYS}."
        )


def _users_own(workspace: Workspace, name: str) -> BaselineMethod:
    target = workspace.settings.settlement.methods[name]
    where = f"Setting settlement.methods.{name} ({target})"
    found = load_function(target, workspace.home, where)
    if not isinstance(found, BaselineMethod):
        summary = (found.__doc__ or f"{target}.").strip().splitlines()[0]
        found = BaselineMethod(name, summary, found, needs=(MethodInput.WEATHER,))

    def checked(meters: Meters, day: date, window: EventWindow) -> Baseline:
        given = found.estimate(meters, day, window)
        baseline = given if isinstance(given, Baseline) else Baseline(np.asarray(given, float))
        by_period = len(meters), meters.calendar.periods(day)
        if baseline.kwh.shape not in (
            by_period,
            meters.metered_kwh(day, window.step_minutes).shape,
        ):
            raise BadInputError(
                f"{where} gave an array of shape {baseline.kwh.shape} for {day}. "
                f"Return units x half hours, which is {by_period}."
            )
        return baseline

    return replace(found, name=name, estimate=checked)
