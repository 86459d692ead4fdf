with declared as (
    select * from {{ source('raw', 'units') }}
),

meters as (
    select * from {{ source('raw', 'meters') }}
),

substations as (
    select * from {{ ref('substations') }}
),

ids as (
    select unit_id from declared
    union distinct
    select unit_id from meters
    union distinct
    select unit_id from {{ ref('device_runs') }}
    union distinct
    select unit_id from {{ source('raw', 'built_units') }}
)

-- A device takes from its home whatever it does not state itself.
select
    ids.unit_id,
    greatest(own.valid_from, home.valid_from, date '1900-01-01') as valid_from,
    least(own.valid_to, home.valid_to, date '9999-12-31') as valid_to,
    coalesce(own.customer_id, home.customer_id, ids.unit_id) as customer_id,
    greatest(own.tenant_from, home.tenant_from) as tenant_from,
    meters.shard,
    meters.export_from,
    coalesce(own.asset_class, 'household') as asset_class,
    coalesce(own.homes, case when own.parent_unit_id is null then 1 else 0 end) as homes,
    coalesce(own.gsp_group, home.gsp_group, 'unassigned') as gsp_group,
    coalesce(own.gsp, home.gsp) as gsp,
    coalesce(own.zone, home.zone) as zone,
    coalesce(own.substation_id, home.substation_id) as substation_id,
    own.parent_unit_id,
    coalesce(own.segment, home.segment) as segment,
    coalesce(own.is_control, home.is_control, false) as is_control,
    coalesce(own.payment_rule, home.payment_rule) as payment_rule,
    coalesce(own.enrolled_from, home.enrolled_from) as enrolled_from,
    coalesce(own.enrolled_to, home.enrolled_to) as enrolled_to,
    own.power_kw,
    own.min_charge_pct,
    own.comfort_min_c,
    own.comfort_max_c,
    own.ready_by,
    own.cop,
    own.capacity_kwh,
    own.efficiency,
    own.reserve_pct,
    own.export_limit_kw,
    own.wear_per_kwh,
    own.unit_id is not null as is_declared,
    home_meter.unit_id is not null or coalesce(own.asset_class, '') = 'export' as is_behind_meter,
    substations.substation_id is not null as is_substation
from ids
left join declared as own on ids.unit_id = own.unit_id
left join declared as home
    on
        own.parent_unit_id = home.unit_id
        and own.valid_from < home.valid_to
        and own.valid_to > home.valid_from
left join meters on ids.unit_id = meters.unit_id
left join meters as home_meter
    on own.parent_unit_id = home_meter.unit_id and own.parent_unit_id != own.unit_id
left join substations on ids.unit_id = substations.substation_id
