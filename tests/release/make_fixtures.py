"""How the fixtures here were made. It must import release 8fd01b3, so run it from outside the project:

    PYTHONPATH=RELEASE python make_fixtures.py results    # studies/*/*.csv, stored.zip and numbers/
    PYTHONPATH=RELEASE python make_fixtures.py interface  # public_names.json and commands.json

`stored.zip` is what users hold, and never changes. A number in `numbers/` changes only to correct it.
"""

import contextlib
import dataclasses
import inspect
import json
import re
import shutil
import sys
import tempfile
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import typer.main

import scal
from scal.readers import write_tables
from scal.tables import make_table
from scal_cli.main import app

HERE = Path(__file__).resolve().parent
RELEASE = Path(scal.__file__).parents[1]
YEARS = range(2001, 2013)
COMMANDS = (
    "run simple --out run",
    "tune simple --oms run --out run",
    "diagnose simple --out run --no-report --only all --jitters 2 --peels 2 --points 3 --replicates 2",
    "sample simple --out run --no-report --chains 2 --draws 20 --warmup 40 --starts 0 --max-depth 4",
    "fit simple --out flat",
    "condition simple --out flat",
    "project simple --oms flat --out flat --tuning run/tuning.csv",
    "run general --out general-run",
)
FIT_FILES = ("fit/summary.json", "fit/timeseries.csv", "fit/parameters.csv", "fit/reference_points.csv")
NUMBERS = {
    "simple": [f"run/{name}" for name in (*FIT_FILES, "oms/oms.csv", "tuning.csv")]
    + ["flat/performance.csv"],
    "general": [f"general-run/{name}" for name in (*FIT_FILES, "oms/oms.csv", "projections/performance.csv")],
}
# Beyond each `__all__`: what the docs and notebooks import, name, or reach through another object.
DOCUMENTED = {
    "conditioning.operating_models": "VARIABLES",
    "projections.procedures.base": "Decision View",
    "projections.procedures.pieces": "window_mean weighted_mean log_slope ramp limit_change limit_tonnes "
    "dead_band",
    "scal.compilation": "",
    "scal.posterior": "Posterior load_posterior",
    "scal.readers.account": "balance by_reason left_out summarise",
    "scal.sampling": "sample",
    "scal.settings.sources": "DataSettings",
    "scal_cli.main": "main",
}
# Only scal makes these two. Their constructors, and these parts, are in no document.
INTERNAL = {
    "Model": "age_groups blocks data excluded harvest_labels length_groups life origin_rows structure",
    "View": "index_schedule known_logs",
}


def simulate(name):
    study = scal.load_study(HERE / "studies" / name)
    sizes = {"net": 600, "hook": 700, "pot": 200}
    rows = {
        "catch": [
            {"year": year, "fleet": fleet, "catch": round(sizes[fleet] * (0.3 + np.sin(step / 4) ** 2))}
            for fleet in study.fleets
            for step, year in enumerate(YEARS)
        ],
        "indices": [
            {"year": year, "index": index, "value": 1, "cv": 0.1} for index in study.indices for year in YEARS
        ],
        "lengths": [
            {"year": year, "fleet": fleet, "length": edge, "width": 20, "count": 40}
            for fleet in list(study.fleets)[:: 2 if name == "general" else 1]
            for year in YEARS
            for edge in range(10, 130, 20)
        ],
    }
    if name == "general":
        rows["ages"] = [
            {"year": year, "fleet": "hook", "age": age, "count": 40} for year in YEARS for age in range(1, 7)
        ]
        rows["origin"] = [
            {"year": year, "area": "south", "min_age": ages[0], "max_age": ages[1], "stock": "south"}
            | {"share": 0.8, "count": 60}
            for year in (2004, 2010)
            for ages in ((1, 3), (4, 200))
        ]
    design = scal.Tables(**{table: make_table(table, pd.DataFrame(own)) for table, own in rows.items()})
    truth = scal.build_model(study, design)
    tables = scal.simulate_tables(truth, truth.parameters.start, seed=1, index_sd=0.15, sample_size=80)
    write_tables(dataclasses.replace(tables, simulated=frozenset(rows)), HERE / "studies" / name, digits=5)


def results():
    for name in NUMBERS:
        simulate(name)
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        shutil.copytree(HERE / "studies", work, dirs_exist_ok=True)
        for command in COMMANDS:
            assert not app([*command.split(), "--workers", "1"], standalone_mode=False), command
        for name, files in NUMBERS.items():
            (HERE / "numbers" / name).mkdir(parents=True, exist_ok=True)
            for file in files:
                shutil.copy(file, HERE / "numbers" / name)
            summary = json.loads(Path(files[0]).read_text(encoding="utf-8"))
            kept = {key: summary[key] for key in ("nll", "components", "n_parameters")}
            (HERE / "numbers" / name / "summary.json").write_text(json.dumps(kept, indent=2) + "\n")
        with zipfile.ZipFile(HERE / "stored.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for folder in ("run", "flat", "general-run"):
                for path in sorted(Path(folder).rglob("*.*")):
                    # A fit's normal draws are large, so one file of them is kept.
                    spare = path.name == "draws.nc" and folder != "run"
                    if not (spare or "pieces" in path.parts or path.suffix == ".html"):
                        archive.write(path)


def arguments(function):
    """As in a signature, with "=" after each that has a default."""
    words, marks = [], {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    for one in inspect.signature(function).parameters.values():
        if one.kind == one.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        words.append(marks.get(one.kind, "") + one.name + ("" if one.default is one.empty else "="))
    return " ".join(words)


def describe(thing):
    if inspect.isfunction(thing):
        return {"arguments": arguments(thing)}
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return {}
    own = [one for one in thing.__mro__ if (RELEASE / one.__module__.partition(".")[0]).is_dir()]
    names = {name for one in own for name in (*vars(one), *inspect.get_annotations(one))}
    names -= {"model_config", *INTERNAL.get(thing.__name__, "").split()}
    members = {name: getattr(thing, name, None) for name in sorted(names) if not name.startswith("_")}
    methods = {
        name: arguments(one) for name, one in members.items() if inspect.isroutine(one) and callable(one)
    }
    parts = {"attributes": " ".join(name for name in members if name not in methods), "methods": methods}
    # Settings take their attributes as arguments.
    plain = thing.__name__ in INTERNAL or hasattr(thing, "model_fields")
    return parts if plain else {"arguments": arguments(thing)} | parts


def options(command):
    """How many arguments a command needs, and how each of its options is given."""
    flags, needed = {}, 0
    for one in command.params:
        if one.param_type_name == "option":
            kind = "switch" if one.is_flag else "values" if one.multiple else "value"
            kind += ", required" if one.required else ""
            flags |= dict.fromkeys(one.opts + one.secondary_opts, kind)
        else:
            needed += one.required
    return {"arguments": needed, "options": flags}


def interface():
    modules = {name: names.split() for name, names in DOCUMENTED.items()}
    for path in RELEASE.glob("[csp]*/**/__init__.py"):
        if re.search("^__all__", path.read_text(encoding="utf-8"), re.MULTILINE):
            name = ".".join(path.parent.relative_to(RELEASE).parts)
            modules[name] = import_module(name).__all__
    public = {
        module: {name: describe(getattr(import_module(module), name)) for name in modules[module]}
        for module in sorted(modules)
    }
    root = typer.main.get_command(app)
    commands = {name: options(command) for name, command in ({"": root} | root.commands).items()}
    for file, content in (("public_names.json", public), ("commands.json", commands)):
        (HERE / file).write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    {"results": results, "interface": interface}[sys.argv[1]]()
