with answers as (
    select
        listed.event_id,
        listed.unit_id,
        listed.consented_at,
        listed.load_id,
        listed.source_row,
        coalesce(listed.is_withdrawn, false) as is_withdrawn,
        coalesce(listed.consented_at > events.start_ts, false) as is_late
    from {{ source('raw', 'participation') }} as listed
    left join {{ ref('stg_events') }} as events on listed.event_id = events.event_id
),

-- An answer given after the event began never replaces one given before.
ranked as (
    select
        *,
        max(not is_withdrawn) over (partition by event_id, unit_id) as has_consented,
        row_number() over (
            partition by event_id, unit_id
            order by is_late asc, load_id desc, consented_at desc nulls last, source_row desc
        ) as revision
    from answers
)

select
    event_id,
    unit_id,
    consented_at,
    is_withdrawn,
    is_late,
    has_consented
from ranked
where revision = 1
