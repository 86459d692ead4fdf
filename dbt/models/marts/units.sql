select * from {{ ref('unit_history') }}
where valid_to = date '9999-12-31'
