with latest as (
    {{ latest_revision(source('raw', 'units'), ['unit_id']) }}
)

select
    unit_id,
    asset_class,
    homes,
    gsp_group,
    gsp,
    zone,
    substation_id,
    parent_unit_id,
    segment,
    is_control,
    payment_rule,
    enrolled_from,
    enrolled_to,
    power_kw,
    min_charge_pct,
    comfort_min_c,
    comfort_max_c,
    ready_by,
    cop
from latest
