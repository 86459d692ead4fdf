with found as (
    select unit_id
    from {{ ref('sent_days') }}
    where not is_plain
    union distinct
    select home_id as unit_id from {{ source('raw', 'export_meters') }}
)

select stale.*
from {{ ref('stale_units') }} as stale
inner join found on stale.unit_id = found.unit_id
