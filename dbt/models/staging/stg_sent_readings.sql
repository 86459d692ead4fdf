with readings as (
    select
        *,
        {{ to_minutes('ts') }} as start_minute
    from {{ source('raw', 'readings') }}
),

export_units as (
    select * from {{ source('raw', 'export_meters') }}
    where home_id is distinct from unit_id
),

marked as (
    select
        readings.*,
        export_units.unit_id is not null as is_export_unit,
        -- An export unit's import channel only stands in for a reading that it lacks.
        coalesce(readings.export_unit_id, export_units.unit_id) is not null
        and coalesce(readings.channel = 'import', false) as is_stand_in
    from readings
    left join export_units
        on
            readings.unit_id = export_units.unit_id
            and readings.start_minute >= export_units.from_minute
            and readings.start_minute < export_units.to_minute
)

select
    unit_id,
    coalesce(
        export_unit_id, case when channel = 'export' and not is_export_unit then unit_id end
    ) as export_meter,
    ts,
    start_minute,
    step_minutes,
    case when is_export_unit then 0 - abs(kwh) else kwh end as kwh,
    is_export_unit or coalesce(channel = 'net', kwh < 0) as is_net,
    is_stand_in,
    is_stand_in or coalesce(is_estimated, false) as is_estimated,
    indoor_c,
    heat_kwh,
    load_id,
    source_row
from marked
