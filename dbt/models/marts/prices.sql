with latest as (
    {{ latest_revision(source('raw', 'prices'), ['ts']) }}
)

select
    ts,
    spot_per_mwh,
    imbalance_mwh,
    imbalance_per_mwh
from latest
