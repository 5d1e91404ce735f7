"""What it takes to make a report again: the model as a file, the command and the versions."""

import json
import os
import platform
import shlex
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ocp import __version__
from ocp.files.formats import jsonable
from ocp.model.catalogue import catalogue
from ocp.model.loading import fingerprint, load
from ocp.model.schema import Model
from ocp.model.toml import write_tables
from ocp.presentation.report.findings import Findings
from ocp.workflows.fit.data import data_path


def provenance(findings: Findings) -> dict[str, Any]:
    model = findings.model
    libraries = {name: version(name) for name in ("CasADi", "NumPy", "SciPy", "SymPy", "Matplotlib")}
    return {
        "model": model.name,
        "scenario": model.scenario,
        "set": model.changes,
        "strategy": findings.strategy,
        "tol": findings.tol,
        "time_limit": findings.time_limit,
        "hash": fingerprint(_beside_its_data(model)),
        "command": _command(findings),
        "versions": {"ocp": __version__, "Python": platform.python_version(), **libraries},
    }


def source_files(model: Model) -> dict[str, str | bytes]:
    """{path in the report: content} of the model's file, and then of its fit's data. A catalogue model needs none."""
    if model.name in catalogue() and load(model.name).tables == model.tables:
        return {}
    files: dict[str, str | bytes] = {
        f"source/{model.name}.toml": write_tables(jsonable(_beside_its_data(model).tables))
    }
    if path := _readable_data(model):
        files.setdefault(f"source/{path.name}", path.read_bytes())
    return files


def _readable_data(model: Model) -> Path | None:
    path = data_path(model)
    return path if path and os.path.isfile(path) and os.access(path, os.R_OK) else None


def _beside_its_data(model: Model) -> Model:
    """As the report's copy has it, so that the two have one hash."""
    if not (path := _readable_data(model)):
        return model
    return replace(model, tables={**model.tables, "fit": {**model.tables["fit"], "data": path.name}})


def _command(findings: Findings) -> str:
    model = findings.model
    words = ["ocp", "report", next(iter(source_files(model)), model.name)]
    words += ["--scenario", model.scenario] if model.scenario else []
    for key, value in model.changes.items():
        words += ["--set", f"{key}={value if isinstance(value, str) else json.dumps(value)}"]
    words += ["--strategy", findings.strategy, "--tol", repr(findings.tol)]
    words += ["--time-limit", f"{findings.time_limit:g}"] if findings.time_limit else []
    words += ["--all-combinations"] * findings.all_combinations
    return shlex.join([*words, "--out", "again"])
