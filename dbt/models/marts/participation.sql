-- Windows are slow, and most units answer once.
with repeated as (
    select
        event_id,
        unit_id
    from {{ source('raw', 'participation') }}
    group by event_id, unit_id
    having count(*) > 1
),

answers as (
    select
        listed.event_id,
        listed.unit_id,
        listed.consented_at,
        listed.load_id,
        listed.source_row,
        coalesce(listed.is_withdrawn, false) as is_withdrawn,
        coalesce(listed.consented_at > events.start_ts, false) as is_late,
        repeated.unit_id is not null as is_repeated
    from {{ source('raw', 'participation') }} as listed
    left join {{ ref('stg_events') }} as events on listed.event_id = events.event_id
    left join repeated on listed.event_id = repeated.event_id and listed.unit_id = repeated.unit_id
),

-- An answer with no time is as recent as any that was loaded before it.
timed as (
    select
        *,
        coalesce(
            consented_at,
            max(consented_at) over (partition by event_id, unit_id, is_late order by load_id)
        ) as answered_at
    from answers
    where is_repeated
),

-- An answer given after the event began never replaces one given before.
ranked as (
    select
        *,
        max(not is_withdrawn) over (partition by event_id, unit_id) as has_consented,
        row_number() over (
            partition by event_id, unit_id
            order by is_late asc, answered_at desc nulls last, load_id desc, source_row desc
        ) as revision
    from timed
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
union all
select
    event_id,
    unit_id,
    consented_at,
    is_withdrawn,
    is_late,
    not is_withdrawn as has_consented
from answers
where not is_repeated
