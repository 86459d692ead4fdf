"""What is stored with a model so that MLflow can serve it: its code, signature and requirements.

The name `flexcast` on the public index is an unrelated package, so a model never requires it. It
carries the code that it needs, and requires only that code's libraries.
"""

import io
import os
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from storage.files import write_text
from storage.seals import write_checksums

ROOT = Path(__file__).resolve().parent.parent
SERVING_CODE = (
    *("features/**/*.py", "training/**/*.py", "market/__init__.py", "market/baselines/*.py"),
    *("storage/__init__.py", "storage/errors.py", "storage/seals.py", "storage/user_code.py"),
    *("pipelines/__init__.py", "pipelines/train/__init__.py", "pipelines/train/own.py"),
    "pipelines/train/served/*.py",
)
LIBRARIES = (
    *("holidays", "lightgbm", "numpy", "pandas", "pyarrow", "pydantic", "scikit-learn", "scipy"),
    *("statsmodels", "threadpoolctl"),
)
# A line of requirements.txt, or an item of conda.yaml's list.
UNRELATED_PACKAGE = re.compile(r"^([ -]*)flexcast==.*$", re.MULTILINE)
COLUMN_TYPES = {"O": "string", "M": "datetime", "f": "double", "i": "long", "b": "boolean"}


@dataclass(frozen=True)
class Interface:
    """How a model is called: `module.predict(folder, config, rows)`, with rows like `example`."""

    module: str
    example: pd.DataFrame  # a column with a blank is optional
    outputs: Mapping[str, str]  # MLflow's type for each column
    config: Mapping[str, Any] = field(default_factory=dict)

    def signature(self) -> Any:
        """Return MLflow's signature for these inputs and outputs."""
        from mlflow.models import ModelSignature
        from mlflow.types import ColSpec, Schema

        inputs = [
            ColSpec(COLUMN_TYPES[values.dtype.kind], name, required=not values.hasnans)
            for name, values in self.example.items()
        ]
        outputs = [ColSpec(kind, name) for name, kind in self.outputs.items()]
        return ModelSignature(Schema(inputs), Schema(outputs))


def log_model(name: str, fit: Path, interface: Interface, facts: Mapping[str, Any]) -> str:
    """Seal the files in `fit`, log them as a model of the current run, and return its URI.

    `facts` stay with the files, so they are known of any version that a person makes from them.
    """
    import mlflow

    # MLflow would otherwise restore the environment of whichever uv project it was started in.
    os.environ["MLFLOW_UV_AUTO_DETECT"] = "false"
    write_checksums(fit := Path(fit))  # a copy, if it is on a store
    with TemporaryDirectory() as scratch:
        (code := Path(scratch, "code.zip")).write_bytes(_zipped_code())
        logged = mlflow.pyfunc.log_model(
            name=name,
            python_model=str(ROOT / "storage" / "pyfunc.py"),
            artifacts={"fit": str(fit), "code": str(code)},
            model_config={"module": interface.module, **interface.config, **facts},
            signature=interface.signature(),
            input_example=interface.example,
            pip_requirements=_requirements(),
        )
    return str(logged.model_uri)


def logged_facts(model_folder: Path) -> dict[str, Any]:
    """Return the `facts` of a logged model, or {} if its folder has none."""
    from mlflow.models import Model

    if not (path := model_folder / "MLmodel").is_file():
        return {}
    config = Model.load(os.fspath(path)).flavors.get("python_function", {}).get("config")
    return config if isinstance(config, dict) else {}


@cache
def repair_requirements(artifacts: Path) -> None:
    """Put the libraries in place of `flexcast`, in each model that an earlier release stored."""

    def libraries(line: re.Match[str]) -> str:
        return "\n".join(line[1] + requirement for requirement in _requirements())

    for name in ("requirements.txt", "conda.yaml"):
        for path in artifacts.glob(f"*/models/*/artifacts/{name}"):
            if UNRELATED_PACKAGE.search(text := path.read_text(encoding="utf-8")):
                write_text(path, UNRELATED_PACKAGE.sub(libraries, text))


@cache
def _requirements() -> list[str]:
    return [f"{library}=={version(library)}" for library in LIBRARIES]


@cache
def _zipped_code() -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(path for pattern in SERVING_CODE for path in ROOT.glob(pattern)):
            archive.writestr(path.relative_to(ROOT).as_posix(), path.read_bytes())
    return buffer.getvalue()
