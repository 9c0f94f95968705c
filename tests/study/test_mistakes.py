import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SCHOOL

import sickbay

TEXT = (SCHOOL / "boarding-school.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("beta * I", "betta * I", 'Did you mean "beta"?'),
        ("fixed(infectious)", "fixd(infectious)", 'Did you mean "fixed"?'),
        ("fixed(infectious)", "gamma(infectious)", "Write gamma(mean, shape)."),
        ("fixed(infectious)", "fixed(I)", "parameters only"),
        ("erlang(bed_days, 10)", "erlang(bed_days, latent)", "gamma(mean, shape)"),
        ("erlang(bed_days, 10)", "erlang(bed_days, 1000000)", "from 1 to 100"),
        ("erlang(bed_days, 10)", "table(0.5, 0.2)", "sum of table"),
        ('skip = "bypass"', 'skp = "bypass"', 'Did you mean "skip"?'),
        ('skip = "bypass"', "skip = 1.5", "from 0 to 1"),
        ('skip = "bypass"', "share = 0.5", "shares"),
        ('"I -> B"', '"I > B"', '"S -> I"'),
        ('"I -> B"', "I -> B", "not valid TOML"),
        ("bounds = [0, 30]", "bounds = [30, 0]", "lower bound first"),
        ("value = 4.3757", "value = 43.757", "outside its bounds"),
        ("value = 4.3757", 'prior = "norml(1, 2)"', 'Did you mean "normal"?'),
        ("population = 763", "population = -1", "above 0"),
        ("population = 763", "population = true", "number"),
        ("format = 1", "format = 2", "Upgrade sickbay"),
        ("[observe]", "[observed]", 'Did you mean "observe"?'),
        ('R = "immune"', 'R = "rest"', "rest"),
        ('R = "immune"', 'r = "immune"', 'Did you mean "R"?'),
        ('R = "immune"', 'R = "I"', "no meaning here"),
        ("first_day = 3", "firstday = 3", 'Did you mean "first_day"?'),
        ('model = "B" }', 'model = "new(b)" }', 'Did you mean "B"?'),
        ('model = "B" }', 'model = "B", noise = "negbin" }', "negbin(size)"),
        ("ever(E)", "new(E)", "no meaning here"),
    ],
)
def test_a_mistake_gets_its_line_its_cause_and_a_remedy(run, tmp_path, old, new, said):
    (tmp_path / "school.toml").write_text(TEXT.replace(old, new, 1), "utf-8")
    message = run("check", "school.toml", status=2).stderr
    assert message.startswith(f"school.toml:{TEXT[: TEXT.index(old)].count(chr(10)) + 1}: ")
    assert said in message


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"define": {"x": "y", "y": "x + 1"}}, "never end"),
        ({"define": {f"x{i}": f"x{i + 1}" for i in range(400)} | {"x400": 1}}, "never end"),
        ({"flows": {f"A{i} -> A{i + 1}": {"rate": 1} for i in range(200)}}, "limit is 100"),
        ({"flows": {f"A{i} -> A{i + 1}": {"after": "erlang(1, 100)"} for i in range(9)}}, "limit is 500"),
        ({"flows": {"A0 -> B": {"after": "fixed(1)"}, "A0 -> C": {"rate": "t"}}}, "cannot compete"),
        ({"flows": {key: {"after": "fixed(1)", "skip": 0.5} for key in ("A0 -> B", "B -> A0")}}, "cycle"),
        ({"flows": {"A0 -> B": {"rate": "1 - t"}}}, "negative"),
        ({"flows": {"A0 -> B": {"rate": "log(B)"}}}, "negative|finite"),
        ({"flows": {"A0 -> B": {"rate": 1e12}}}, "too fast|too many steps"),
        ({"initial": {"A0": 3}}, "sum"),
        ({"scenarios": {"later": {"rate": 1}}}, "not a parameter"),
    ],
)
def test_models_that_cannot_run_are_refused(more, said):
    usual = {"population": 10, "flows": {"A0 -> A1": {"rate": 1}}, "initial": {"A0": "rest"}}
    with pytest.raises(sickbay.InputError, match=said):
        sickbay.simulate(sickbay.Study(**usual | more), days=5)


def test_an_absurd_horizon_is_refused(run):
    assert "36,500" in run("simulate", SCHOOL / "boarding-school.toml", "--days", "1e9", status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert sickbay.Study.read(tmp_path / "s.toml") == sickbay.Study.read(SCHOOL / "boarding-school.toml")


scraps = st.sampled_from(
    ['"', "=", "[", "]", "{", "}", "\n", "nan", "inf", "-", "0", "9" * 400, ".", "true", "[]", "N"]
)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.one_of(scraps, st.text(max_size=4)))
def test_any_damage_gives_a_study_or_a_located_error(tmp_path_factory, start, length, scrap):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes((TEXT[:start] + scrap + TEXT[start + length :]).encode())
    try:
        assert sickbay.Study.read(path).model.flows
    except sickbay.InputError as error:
        assert error.place.startswith(f"{path}:")
