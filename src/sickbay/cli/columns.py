"""The flags that say what a table's columns count, and those that steer a search."""

from typing import Annotated

from typer import Option

from sickbay.cli.options import pairs, parse_numbers

Population = Annotated[float | None, Option("--population", metavar="N", help="The people at risk.")]
Census = Annotated[
    list[str] | None,
    Option("--census", metavar="COL", help="People now in a stage. Repeat for successive stages."),
]
New = Annotated[
    list[str] | None,
    Option("--new", metavar="COL", help="New cases. Repeat for later events, such as deaths."),
]
Cumulative = Annotated[
    list[str] | None, Option("--cumulative", metavar="COL", help="A running total of new cases.")
]
Total = Annotated[float | None, Option("--total", metavar="N", help="The number ill in the whole outbreak.")]
Bounds = Annotated[
    list[str] | None,
    Option("--bounds", metavar="NAME=LOW,HIGH", help="The range of a parameter or a kind of them."),
]
Stability = Annotated[
    int | None, Option("--stability", metavar="N", help="Repeat the search N times with noise added.")
]
Starts = Annotated[int | None, Option("--starts", metavar="N", help="Starting points for each thorough fit.")]
Intervals = Annotated[
    str | None,
    Option(
        "--intervals", metavar="METHOD", help="auto, curvature, profile, bootstrap, simulated, bayes or none."
    ),
]


def ranges(bounds: list[str] | None) -> dict[str, tuple[float, ...]]:
    return {name: parse_numbers("--bounds", text, 2) for name, text in pairs("--bounds", bounds).items()}
