"""The rules of one product."""

from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

from market.products.curve import PaymentCurve

PLAIN = "plain"  # labels the revenue of an event with no product: price times delivery
Direction = Literal["turn_down", "turn_up"]
Name = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)]
MAX_CURVE_VALUE = 5  # a larger share or factor is taken to be a percentage
# Stacking rules may name these before any product of the kind is described.
KINDS = (
    *("network", "wholesale", "capacity-market", "balancing-mechanism", "response", "reserve"),
    "local-constraint-market",
)


class Rules(BaseModel):
    """A table of a product's file. The docstring under a field is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class BiddingRules(Rules):
    """What may be bid for one half hour."""

    min_kw: float = Field(0, ge=0)
    """The smallest bid."""
    max_kw: float | None = Field(None, gt=0)
    """The largest bid."""
    step_kw: float | None = Field(None, gt=0)
    """A bid is rounded down to a multiple of this."""
    within: Literal["gsp_group", "gsp", "zone"] | None = None
    """The column of `units` in one of whose places all the homes of a bid must lie."""
    min_notice_hours: float = Field(0, ge=0)
    """How long before the window a bid must be made."""
    max_notice_hours: float | None = Field(None, gt=0)
    """How long before the window the operator asks for bids, at the earliest."""

    @model_validator(mode="after")
    def _allows_a_bid(self) -> Self:
        for term in ("kw", "notice_hours"):
            least, most = getattr(self, f"min_{term}"), getattr(self, f"max_{term}")
            if most is not None and least > most:
                raise ValueError(f"min_{term}, {least:g}, is above max_{term}, {most:g}")
        return self


class StrikeRules(Rules):
    """When under-delivery can have a unit deregistered."""

    below_factor: float = Field(le=1)
    """An accepted half hour whose payment factor is below this, such as 0.5, is a strike."""
    in_a_row: int = Field(ge=1)
    """This many strikes in a row allow deregistration."""
    in_period: int = Field(ge=1)
    """So do this many within `period_months`."""
    period_months: int = Field(ge=1)
    """The length of that period."""
    warn_within: int = Field(2, ge=0)
    """You are warned once this many more strikes would reach either limit."""
    tolerated_chance: float = Field(0.05, gt=0, le=1)
    """The best bid keeps the chance that its window reaches either limit within this."""
    periods_at_stake: float = Field(0.5, ge=0, le=100)
    """The best bid takes deregistration to cost the unit's revenue of this many such periods."""


class NominationRules(Rules):
    """How far a nominated baseline may be from the readings in a month, as a share of capacity."""

    max_net_error: float = Field(gt=0, le=1)
    """The limit on the sum of the errors, of either sign."""
    max_absolute_error: float = Field(gt=0, le=1)
    """The limit on the sum of the errors' sizes."""


class StackingRules(Rules):
    """Which other products a home may also be in. Name each one, or its `kind`."""

    kind: Name = ""
    """The kind of product that this is, such as `network` or `wholesale`."""
    same_time: tuple[Name, ...] = ()
    """Those that may share a home at the same time, in the same direction and for different kW."""
    never: tuple[Name, ...] = ()
    """Those that may not share a home even at different times."""
    never_within_days: int = Field(30, ge=0, le=366)
    """Events that are at least this far apart escape `never`, since the home may have switched."""


class Product(Rules):
    """What an operator buys, and how it pays."""

    name: str
    """By default, and always, the file's name without `.toml`."""
    title: str
    """The product's name in words."""
    source: str = ""
    """Where its rules are published."""
    unconfirmed: tuple[str, ...] = ()
    """The keys whose values we could not confirm in that source."""
    directions: tuple[Direction, ...] = ("turn_down", "turn_up")
    """The directions that it buys."""
    baseline: str
    """The baseline method on which the operator measures delivery."""
    floor: Literal["never", "opt_in", "always"] = "never"
    """When each meter's half hour is floored at zero: `never`, in `opt_in` events, or `always`."""
    counts_every_home: bool = False
    """Whether the operator pays on the sum of every meter that is enrolled in the location, even
    those that are held or not in the event. `floor` then has no effect."""
    curve: PaymentCurve
    """Points of [delivered share, payment factor], joined by straight lines and flat beyond the
    ends. Two points at one share make a step, and that share earns the later factor. Full
    delivery and full pay are 1, and no value may be beyond 5."""
    step_minutes: Literal[1, 5, 10, 15, 30] = 30
    """The span over which delivery is compared with the accepted volume: 1, 5, 10, 15 or 30."""
    monthly_fee: Literal["availability", "peak_reduction"] | None = None
    """What the windows in the `availability` table earn. `availability` is paid on top of the
    events' revenue, and `peak_reduction` in place of it."""
    availability_grace: float = Field(0.05, ge=0, le=1)
    """How far a month's performance may fall short before its `availability` fee is cut."""
    bidding: BiddingRules = BiddingRules()
    stacking: StackingRules = StackingRules()
    strikes: StrikeRules | None = None
    nominations: NominationRules | None = None

    # Not a rule of the curve itself, since settlements keep the curves that they were made on.
    @field_validator("curve")
    @classmethod
    def _is_not_in_percent(cls, curve: PaymentCurve) -> PaymentCurve:
        if (most := max(abs(value) for point in curve.root for value in point)) > MAX_CURVE_VALUE:
            raise ValueError(f"{most:g} looks like a percentage. Write {most:g}% as {most / 100:g}")
        return curve

    def is_floored(self, enrolment: object) -> bool:
        """Return whether each meter's delivery is floored in an event with this `enrolment`."""
        return self.floor in ("always", enrolment) and not self.counts_every_home
