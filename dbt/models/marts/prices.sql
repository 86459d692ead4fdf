select
    ts,
    spot_per_mwh,
    retail_per_mwh,
    export_per_mwh,
    imbalance_mwh,
    imbalance_per_mwh
from {{ source('raw', 'prices') }}
