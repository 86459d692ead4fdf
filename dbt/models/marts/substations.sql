select
    substation_id,
    customers,
    generators,
    profile_class_1,
    profile_class_2,
    businesses,
    mdi_kw,
    rating_kw
from {{ source('raw', 'substations') }}
