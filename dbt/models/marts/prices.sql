select
    ts,
    spot_per_mwh,
    imbalance_mwh,
    imbalance_per_mwh
from {{ source('raw', 'prices') }}
