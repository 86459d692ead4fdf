{{ config(partition_by=['shard', 'range_start']) }}
{% set reach = "(" ~ var('profile_days') ~ " - 1)" %}

with days as (
    select * from {{ source('raw', 'days') }}
),

meters as (
    select * from {{ source('raw', 'meters') }}
),

event_days as (
    {{ event_days(ref('events'), ref('event_units')) }}
),

event_days_then_and_now as (
    {{ event_days(source('raw', 'built_events'), source('raw', 'built_event_units')) }}
    union all
    select * from event_days
),

-- The days with new readings, and those with other units in events than the last build had.
changed as (
    select
        stale.shard,
        days.local_date,
        batch.shard is not null as is_in_batch
    from {{ source('raw', 'all_stale_partitions') }} as stale
    inner join days on stale.range_start = days.range_start
    left join {{ source('raw', 'stale_partitions') }} as batch
        on stale.shard = batch.shard and stale.range_start = batch.range_start
    union distinct
    select
        meters.shard,
        listed.local_date,
        false as is_in_batch
    from event_days_then_and_now as listed
    inner join meters on listed.unit_id = meters.unit_id
    group by meters.shard, listed.local_date
    having bit_xor({{ row_hash('listed.event_id, listed.unit_id') }}) != 0
),

-- The partitions whose means reach back to a changed day, and the days that they are made from.
stale as (
    select distinct
        changed.shard,
        days.range_start
    from changed
    inner join days
        on changed.local_date between days.local_date - {{ reach }} and days.local_date
),

needed as (
    select distinct
        stale.shard,
        earlier.local_date
    from stale
    inner join days on stale.range_start = days.range_start
    inner join days as earlier
        on days.local_date between earlier.local_date and earlier.local_date + {{ reach }}
),

-- This batch knows which units have changed. Any other change counts for the whole shard.
changed_shards as (
    select
        shard,
        min(local_date) as first_date,
        max(local_date) as last_date
    from changed
    where not is_in_batch
    group by shard
),

changed_units as (
    select
        unit_id,
        first_date,
        last_date
    from {{ ref('stale_units') }}
    union all
    select
        meters.unit_id,
        whole.first_date,
        whole.last_date
    from meters
    inner join changed_shards as whole on meters.shard = whole.shard
),

last_read as (
    select max(local_date) as local_date
    from (
        select local_date from {{ ref('unit_days') }}
        union all
        select local_date from {{ source('raw', 'other_unit_days') }}
    ) as read_days
),

-- The days whose means are made again, and the first day that the last of those takes in.
spans as (
    select
        changed_units.unit_id,
        meters.shard,
        min(changed_units.first_date) as first_date,
        max(changed_units.last_date) + {{ reach }} as last_date,
        least(max(changed_units.last_date), max(last_read.local_date) - {{ reach }}) as common_from
    from changed_units
    inner join meters on changed_units.unit_id = meters.unit_id
    cross join last_read
    group by changed_units.unit_id, meters.shard
),

unit_days as (
    {% for relation in [ref('unit_days'), source('raw', 'other_unit_days')] %}
        select
            unit_id,
            local_date,
            periods - known_periods <= {{ var('max_filled_periods') }} as is_whole,
            total_kwh / known_periods as level_kwh,
            spread_kwh,
            evening_kwh
        from {{ relation }}
        where local_date >= (select min(needed.local_date) from needed)
        {% if not loop.last %}union all{% endif %}
    {% endfor %}
),

in_event as (
    select distinct
        unit_id,
        local_date
    from event_days
    where local_date in (select needed.local_date from needed)
),

quiet_days as (
    select
        own.unit_id,
        own.local_date,
        {% for column in ['level_kwh', 'spread_kwh', 'evening_kwh'] %}
            case when own.is_whole and in_event.unit_id is null then own.{{ column }} end
                as {{ column }},
        {% endfor %}
        -- Earlier days that all of the span's means take in can be summed as one.
        case
            when own.local_date between spans.common_from and spans.first_date - 1
                then spans.first_date - 1
            else own.local_date
        end as counted_on
    from unit_days as own
    inner join spans on own.unit_id = spans.unit_id
    inner join needed on spans.shard = needed.shard and own.local_date = needed.local_date
    left join in_event on own.unit_id = in_event.unit_id and own.local_date = in_event.local_date
    where own.local_date between spans.first_date - {{ reach }} and spans.last_date
),

means as (
    {{ rolled('quiet_days', ['unit_id'], {
        'recent_level': ['level_kwh', 2],
        'long_level': ['level_kwh', 60],
        'last_spread': ['spread_kwh', 0.3],
        'usual_spread': ['spread_kwh', 14],
        'last_evening': ['evening_kwh', 0.3],
        'usual_evening': ['evening_kwh', 14],
    }, summed_by='counted_on') }}
),

lags as (
    select
        unit_id,
        local_date,
        cast(recent_level as float) as recent_level_kwh,
        cast(long_level as float) as long_level_kwh,
        cast(last_spread as float) as last_day_spread_kwh,
        cast(last_spread - usual_spread as float) as last_day_spread_change_kwh,
        cast(last_evening - usual_evening as float) as last_evening_change_kwh
    from means
),

built as (
    select * from {{ source('raw', 'built_unit_lags') }}
    where local_date >= (select min(stale.range_start) from stale)
)

{{ with_kept_days(
    'lags',
    'built',
    [
        'recent_level_kwh', 'long_level_kwh', 'last_day_spread_kwh',
        'last_day_spread_change_kwh', 'last_evening_change_kwh',
    ],
    spans='spans',
    partitions='stale',
) }}
