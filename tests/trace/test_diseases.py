"""The course of an infection from what is known of the disease; and line lists with little in them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.errors import InputError
from sickbay.methods.trees.outbreak import course_of, mean_days
from sickbay.study.disease import disease_names, open_disease

ZEROS = Path(__file__).parents[1] / "data/faults/zero-is-never.txt"


@pytest.mark.parametrize("name", disease_names())
def test_the_course_has_the_diseases_incubation_and_generation_time(name):
    disease = open_disease(name)
    course = course_of(disease, None, None, None)
    incubation = np.append(0, np.convolve(course.latent, course.presymptomatic))
    days = np.arange(len(incubation))
    assert days @ incubation == pytest.approx(disease.incubation.mean, abs=0.02)
    # Whole days add up to a quarter to the variance of each of the two stages.
    variance = (days - days @ incubation) ** 2 @ incubation
    assert -0.03 * variance < variance - disease.incubation.sd**2 < 0.5
    infectious = mean_days(course.presymptomatic) + course.ill_days
    generation = 1 + mean_days(course.latent) + (infectious - 1) / 2
    assert generation == pytest.approx(disease.generation_time.mean, abs=0.26)


def test_given_days_are_kept_and_the_others_make_up_the_incubation():
    course = course_of(open_disease("measles", incubation=(10, 2)), None, 3, 0)
    assert (course.presymptomatic.tolist(), course.ill_weight) == ([0, 0, 0, 1], 0)
    assert mean_days(course.latent) == pytest.approx(6, abs=0.01)


def test_the_disease_decides_who_could_have_infected_whom(tmp_path):
    cases = pd.DataFrame({"id": ["first", "soon", "late"], "onset": [0, 2, 14]})
    assert sickbay.trace(cases, population=5, until=60).cases["infector"].tolist()[1] == "first"
    measles = sickbay.trace(cases, population=5, until=60, disease="measles", draws=400)
    assert (measles.cases["inside_probability"] > 0.5).tolist() == [False, False, True]
    assert any("For measles" in line for line in measles["findings"])
    assert sickbay.load(measles.save(tmp_path / "traced")).course == measles.course


def test_a_line_list_without_ids_or_a_header_and_with_zero_for_never():
    with pytest.raises(InputError, match="6 of 10 rows have 0") as refusal:
        sickbay.trace(ZEROS)
    assert refusal.value.question.argument == "reading.missing"
    result = sickbay.trace(ZEROS, reading=sickbay.data.Reading(missing=0))
    assert result["findings"][0].startswith("4 cases among 10 people")
    assert result.cases[["id", "onset", "last_day_ill"]].to_numpy().tolist() == [
        ["2", 3, 5], ["4", 5, 7], ["6", 6, 8], ["10", 8, 9]
    ]  # fmt: skip
