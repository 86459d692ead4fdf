import yaml

from storage.model_files import repair_requirements

CONDA = (
    "dependencies:\n- python=3.11.7\n- pip:\n  - mlflow==3.18.2\n  - flexcast==0.1.0\nname: env\n"
)


def test_a_stored_model_stops_requiring_the_strangers_package(tmp_path):
    (folder := tmp_path / "demand/models/m-1/artifacts").mkdir(parents=True)
    (folder / "requirements.txt").write_text("mlflow==3.18.2\nflexcast==0.1.0")
    (folder / "conda.yaml").write_text(CONDA)
    repair_requirements(tmp_path)
    required = (folder / "requirements.txt").read_text().splitlines()
    names = {line.split("==")[0] for line in required}
    assert names & {"flexcast", "mlflow", "lightgbm"} == {"mlflow", "lightgbm"}
    assert yaml.safe_load((folder / "conda.yaml").read_text())["dependencies"][1]["pip"] == required
