{#- More than any home uses in a day, as when Wh are sent for kWh. -#}
{% set max_day_kwh = 300 %}
{#- A smaller event leaves the group's day much as it would have been. -#}
{% set min_event_share = 0.1 %}

with homes as (
    select
        unit_id,
        valid_from,
        valid_to,
        gsp_group,
        greatest(homes, 1) as homes
    from {{ ref('unit_history') }}
    where parent_unit_id is null and not is_substation and asset_class != 'export'
),

periods as (
    select * from {{ ref('settlement_periods') }}
),

stale_days as (
    {% for relation in [ref('unit_days'), source('raw', 'unit_days_to_total')] %}
        select
            unit_id,
            local_date,
            kwh,
            gross_kwh
        from {{ relation }}
        where known_periods = periods
        {% if not loop.last %}union all{% endif %}
    {% endfor %}
),

day_totals as (
    select
        homes.gsp_group,
        days.local_date,
        cast(sum(homes.homes) as bigint) as homes,
        {{ by_period('sum(' ~ item('days.kwh', 'nth') ~ ')') }} as kwh
    from stale_days as days
    inner join homes
        on
            days.unit_id = homes.unit_id
            and days.local_date >= homes.valid_from
            and days.local_date < homes.valid_to
    where days.gross_kwh <= {{ max_day_kwh }} * homes.homes
    group by homes.gsp_group, days.local_date
),

totals as (
    select
        days.gsp_group,
        days.local_date,
        periods.period,
        days.homes,
        -- Sums in another order differ in their last digits.
        round({{ item('days.kwh', 'periods.period') }}, 6) as kwh
    from day_totals as days
    inner join periods on days.local_date = periods.local_date
    union all
    select
        gsp_group,
        local_date,
        period,
        homes,
        kwh
    from {{ source('raw', 'kept_group_totals') }}
),

event_days as (
    {{ event_days(ref('events'), ref('event_units')) }}
),

in_events as (
    select
        homes.gsp_group,
        days.local_date,
        sum(homes.homes) as homes
    from event_days as days
    inner join homes
        on
            days.unit_id = homes.unit_id
            and days.local_date >= homes.valid_from
            and days.local_date < homes.valid_to
    group by homes.gsp_group, days.local_date
),

per_home as (
    select
        totals.*,
        periods.clock_slot,
        case
            when coalesce(in_events.homes, 0) < {{ min_event_share }} * totals.homes
                then totals.kwh / totals.homes
        end as home_kwh
    from totals
    inner join periods on totals.local_date = periods.local_date and totals.period = periods.period
    left join in_events
        on totals.gsp_group = in_events.gsp_group and totals.local_date = in_events.local_date
),

profiles as (
    {{ rolled(
        'per_home',
        ['gsp_group', 'clock_slot'],
        {'latest_kwh': ['home_kwh', 0.7], 'usual_kwh': ['home_kwh', 14]},
    ) }}
)

select
    gsp_group,
    local_date,
    cast(period as int) as period,
    homes,
    kwh,
    latest_kwh,
    usual_kwh
from profiles
