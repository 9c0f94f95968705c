"""How a study was understood."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sickbay.analyses import outline
from sickbay.analyses.check.threshold import r0_against
from sickbay.model.final_size import final_size
from sickbay.model.reproduction import derived_values
from sickbay.report.text.wording import listed, number, percent
from sickbay.results.record import Record
from sickbay.study.observations import observations_of
from sickbay.study.reproduction import generation_distribution
from sickbay.study.study import Study


def check_study(study: Study, against: str | None) -> Record:
    model = study.model
    clock = f"in steps of {model.step:g} day" if model.step else "in continuous time"
    findings = [
        f"The model has {len(model.compartments)} compartments ({', '.join(model.compartments)}) {clock}."
    ]
    findings.append(f"It estimates {listed(model.estimated) or 'nothing'}.")
    unset = [name for name, parameter in model.parameters.items() if parameter.value is None]
    values = None if unset and not against else model.values()
    result: dict[str, Any] = dict.fromkeys(("r0", "r_start", "generation_time", "final_size"))
    tables = {"flows": _flows_table(study)}
    if values is None:
        findings.append(f"R0 needs a value for {listed(unset)}: give one in the study or with `overrides`.")
    else:
        findings += outline.reproduction_findings(model, values)
        derived = derived_values(model, values)
        result |= {name: derived.pop(name) for name in ("r0", "r_start", "generation_time")} | {
            "derived": derived
        }
        tables["durations"] = outline.survival_table(model, values)
        if result["generation_time"] > 0 and result["r0"] < 1e6:
            chances = generation_distribution(model, values)
            tables["generation_time"] = pd.DataFrame({"days": range(len(chances)), "chance": chances})
            result["final_size"] = final_size(result["r0"])
            findings.append(
                f"That R0 would infect {percent(result['final_size'])} of a well-mixed population "
                "with no immunity or measures."
            )
    if against:
        tables["r0_against"], result["r0_against"], sentence = r0_against(study, against)
        findings.append(sentence)
    inputs = study.inputs
    if study.observed and study.source is not None:
        observations = observations_of(study)
        inputs = observations.inputs
        for track in observations.series:
            span = (
                f"{len(track.day)} points from {observations.calendar.label(track.day[0])} to "
                f"{observations.calendar.label(track.day[-1])}"
            )
            given = f"a total of {number(track.values[0])}" if track.observed.is_total else span
            findings.append(f"{track.observed.name} is {given}, with {track.observed.noise.name} noise.")
        findings += observations.notes
    result |= {
        "compartments": model.compartments,
        "estimated": model.estimated,
        "flows": outline.flows_of(model, values),
    }
    return Record("check", study.title, findings, [], result, tables, inputs=inputs)


def _flows_table(study: Study) -> pd.DataFrame:
    entries = study.tables["flows"].values()
    rules = [", ".join(f"{key} = {text}" for key, text in entry.items()) for entry in entries]
    return pd.DataFrame({"flow": [flow.label for flow in study.model.flows], "rule": rules})
