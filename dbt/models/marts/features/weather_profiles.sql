with then_and_now as (
    {% for relation in [ref('weather_at_origin'), source('raw', 'built_weather_at_origin')] %}
        select
            local_date,
            {{ row_hash('location, variable, period, value') }} as hash
        from {{ relation }}
        {% if not loop.last %}union all{% endif %}
    {% endfor %}
),

-- Profiles are made again from the first day whose weather is not what the last build had.
stale as (
    select coalesce(min(local_date), date '9999-12-31') as first_date
    from (
        select local_date
        from then_and_now
        group by local_date
        having bit_xor(hash) != 0
    ) as changed
),

by_clock as (
    select
        weather.*,
        periods.clock_slot
    from {{ ref('weather_at_origin') }} as weather
    inner join {{ ref('settlement_periods') }} as periods
        on weather.local_date = periods.local_date and weather.period = periods.period
    inner join stale on weather.local_date > stale.first_date - {{ var('profile_days') }}
),

profiles as (
    {{ rolled(
        'by_clock',
        ['location', 'variable', 'clock_slot'],
        {'recent': ['value', 2], 'usual': ['value', 14]},
    ) }}
)

{% for relation, side in [('profiles', '>='), (source('raw', 'built_weather_profiles'), '<')] %}
    select
        location,
        variable,
        local_date,
        period,
        recent,
        usual
    from {{ relation }}
    where local_date {{ side }} (select stale.first_date from stale)
    {% if not loop.last %}union all{% endif %}
{% endfor %}
