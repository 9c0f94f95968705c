import pytest

from sickbay import InputError
from sickbay.model.priors import Truncated
from sickbay.study.disease import DISEASES, disease_names, open_disease

NAMES = "covid-19 ebola influenza measles mpox mumps norovirus omicron pertussis rsv smallpox varicella zika"


@pytest.mark.parametrize("name", NAMES.split())
def test_every_disease_is_whole_and_cited(name):
    disease, text = open_disease(name.upper()), (DISEASES / f"{name}.toml").read_text("utf-8")
    assert disease_names() == NAMES.split()
    assert (
        disease.latent < disease.generation_time.mean
        and disease.incubation
        and disease.priors.keys() & {"r0", "r_start"}
    )
    assert text.count("\nsource = ") == text.count("\n[")
    median = Truncated(disease.generation_time.prior, 0).quantile(0.5)
    assert median == pytest.approx(disease.generation_time.mean)


def test_what_is_stated_replaces_the_diseases_own():
    disease = open_disease("covid-19", generation_time=(3, 1))
    assert (disease.generation_time.mean, disease.incubation.mean) == (3, 5.8)
    assert disease.latent < 3 and disease.presymptomatic > 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_edited_copy_is_read(tmp_path, encoding):
    text = (DISEASES / "mpox.toml").read_text("utf-8").replace("mean = 11.0", "mean = 17.2")
    (tmp_path / "mine.toml").write_text(text, encoding, newline="\r\n")
    assert open_disease(tmp_path / "mine.toml").generation_time.mean == 17.2


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[generation_tme]\nmean = 3", 'Did you mean "generation_time"'),
        ("title = 'x'\n[generation_time]\nmean = 3", "mine.toml:2: The SD is missing"),
        ("[generation_time]\nmean = '3,5'\nsd = 1", "The mean is '3,5'"),
        ("[generation_time]\nmean = nan\nsd = 1", "The mean is nan"),
        ("generation_time = 3", "is not a table"),
        ("[generation_time]\nmean = 3\nsd = 1\n[latent]\nmean = 4", "from 0.01 to 3"),
        ("[priors.r0]\nlaw = 'gama(2, 3)'", 'Did you mean "gamma"'),
        ("", "says nothing"),
        ("format = 2", "format 1"),
    ],
)
def test_a_mistake_in_a_file_is_named(tmp_path, text, said):
    (tmp_path / "mine.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=said):
        open_disease(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("given", "argument"),
    [
        ({"disease": "influensa"}, "disease"),
        ({"disease": "x" * 5000}, "disease"),
        ({"generation_time": (3,)}, "generation_time"),
        ({"incubation": (-1, 1)}, "incubation"),
    ],
)
def test_a_bad_argument_is_named(given, argument):
    with pytest.raises(InputError) as caught:
        open_disease(**given)
    assert caught.value.argument == argument
