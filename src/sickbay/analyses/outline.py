"""Old names, until their callers have moved to study.outline and report.text.model."""

from dataclasses import asdict

from sickbay.report.text import model as text
from sickbay.study import outline
from sickbay.study.outline import _beside as course_table  # noqa: F401
from sickbay.study.outline import incidence_by_flow as infections_table  # noqa: F401
from sickbay.study.outline import survival_table  # noqa: F401


def flows_of(model, values):
    return [asdict(arrow) for arrow in text.arrows_of(model, values)]


def stages_of(model, values):
    return [asdict(stage) for stage in outline.stages_of(model, values)]


def reproduction_findings(model, values):
    return text.reproduction_findings(outline.reproduction_of(model, values))


def infection_findings(model, course):
    return text.route_findings(outline.routes_of(model, course))
