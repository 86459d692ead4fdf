{{ config(meta={'is_partitioned': true}) }}

with half_hours as (
    select * from {{ ref('half_hours') }}
),

periods as (
    select * from {{ ref('settlement_periods') }}
),

stale as (
    select * from {{ source('raw', 'stale_partitions') }}
),

placed as (
    select
        half_hours.*,
        periods.range_start,
        periods.local_date,
        periods.periods,
        periods.period
    from half_hours
    inner join periods on half_hours.half_hour = periods.half_hour
    inner join stale on half_hours.shard = stale.shard and periods.range_start = stale.range_start
),

packed as (
    select
        unit_id,
        shard,
        range_start,
        local_date,
        periods,
        array_agg(period) as period_list,
        array_agg(kwh) as kwh_list,
        array_agg(is_estimated) as is_estimated_list,
        count(*) as known_periods,
        count(case when is_estimated then 1 end) as estimated_periods,
        sum(kwh) as total_kwh,
        sum(abs(kwh)) as gross_kwh,
        max(kwh) - min(kwh) as swing_kwh,
        max(load_id) as load_id
    from placed
    group by unit_id, shard, range_start, local_date, periods
)

select
    unit_id,
    shard,
    range_start,
    local_date,
    periods,
    {{ period_slots('period_list', 'kwh_list') }} as kwh,
    {{ period_slots('period_list', 'is_estimated_list') }} as is_estimated,
    known_periods,
    estimated_periods,
    total_kwh,
    gross_kwh,
    swing_kwh,
    load_id
from packed
