"""Flex-offers for the devices that have runs."""

from features.calendar import DAY
from features.membership import can_take_part, is_enrolled
from pipelines.known import Known
from storage.runs import Run
from training.devices.most_frequent import HISTORY_DAYS, most_frequent_offers

MODEL = "most-frequent-time"


def make_offers(run: Run) -> None:
    known = Known.of(run)
    runs = known.runs(run.day - HISTORY_DAYS * DAY)
    units = known.units[can_take_part(known.units) & is_enrolled(known.units, [run.day])[:, 0]]
    units = units[units["unit_id"].isin(runs["unit_id"])].reset_index(drop=True)
    if units.empty:
        run.report("offers", f"skipped: no enrolled device has a run in {HISTORY_DAYS} days")
        return
    runs = runs[runs["unit_id"].isin(units["unit_id"])]
    offers, skipped = most_frequent_offers(runs, units, run.day, known.calendar)
    described = offers.merge(units[["unit_id", "asset_class", "gsp_group"]], on="unit_id")
    run.save("offers", described.assign(model_version=MODEL))
    run.save("no_offer", skipped)
    notes = []
    if len(skipped):
        notes.append(f"Devices with no offer: {len(skipped)}. `flexcast show no-offer` says why.")
    if undeclared := int((~units["is_declared"]).sum()):
        notes.append(f"Give an asset_class in `units` for the {undeclared} devices that lack one.")
    run.report("offers", f"{len(offers):,} from {offers['unit_id'].nunique():,} devices", notes)
