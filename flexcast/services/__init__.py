"""Running Airflow and MLflow for a workspace."""
