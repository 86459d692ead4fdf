"""Raw rows into feature marts, by dbt."""
