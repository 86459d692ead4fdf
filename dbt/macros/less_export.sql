{#- Each reading less the export of its slots, which last `length` minutes. In `slots`, a reading
    has its whole energy in each of its slots, and an export meter has that of the slot alone.
    A reading that lacks an export that is due counts as estimated. -#}
{% macro less_export(slots, length) -%}
    select
        own.unit_id,
        own.start_minute,
        coalesce(round(max(own.kwh) - sum(exported.kwh), 9), max(own.kwh)) as kwh,
        bool_or(
            own.is_estimated
            or coalesce(exported.is_estimated, false)
            or coalesce(exported.meters, 0) < coalesce(due.meters, 0)
        ) as is_estimated,
        max(greatest(own.load_id, exported.load_id)) as load_id
    from {{ slots }} as own
    left join (
        -- Export that comes both on a meter of its own and under the home's id is taken once.
        select
            unit_id,
            slot_minute,
            coalesce(sum(case when export_meter != unit_id then kwh end), sum(kwh)) as kwh,
            greatest(count(case when export_meter != unit_id then 1 end), 1) as meters,
            bool_or(is_estimated) as is_estimated,
            max(load_id) as load_id
        from {{ slots }}
        where export_meter is not null
        group by unit_id, slot_minute
    ) as exported
        on own.unit_id = exported.unit_id
        and own.slot_minute = exported.slot_minute
        and not own.is_net
    left join (
        select
            slot.unit_id,
            slot.slot_minute,
            greatest(count(distinct nullif(meter.unit_id, meter.home_id)), 1) as meters
        from {{ slots }} as slot
        inner join {{ source('raw', 'export_meters') }} as meter
            on slot.unit_id = meter.home_id
            and slot.slot_minute + {{ length }} > meter.due_minute
            and slot.slot_minute < meter.to_minute
        where slot.export_meter is null
        group by slot.unit_id, slot.slot_minute
    ) as due
        on own.unit_id = due.unit_id and own.slot_minute = due.slot_minute and not own.is_net
    where own.export_meter is null
    group by own.unit_id, own.start_minute
{%- endmacro %}
