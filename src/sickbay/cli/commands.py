"""Every command and its flags. A command calls the verb of its name with the flags that were given."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from sickbay.cli import flags
from sickbay.cli.flags import Flag, named, number, numbers, panel

STUDY = Flag("STUDY", "A study file.", Path)
TABLE = Flag("TABLE", "A data file, or - for standard input.")
DATA = Flag("--data FILE", "Use this data file instead of the study's own.")
SET = Flag("--set NAME=VALUE...", "Fix a parameter.", named(number), "overrides")
STARTS = Flag("--starts N", "Starting points for each thorough fit.", int)
SCHEDULER = Flag("--scheduler tcp://HOST:PORT", "Run the tasks on this Dask cluster.", panel="Running")
INTERVALS = Flag(
    "--intervals METHOD", "auto, wald (or curvature), profile, bootstrap, simulated, mcmc (or bayes), none."
)
BOUNDS = Flag("--bounds NAME=LOW,HIGH...", "The range of a parameter or a kind of them.", named(numbers(2)))
STABILITY = Flag("--stability N", "Repeat the search N times with noise added.", int)
PARTICLES = Flag("--particles N", "The size of the particle filter.", int)
BY_PARTICLES = [
    Flag("--method ml|particle", "Maximum likelihood (the default), or a particle filter."),
    PARTICLES,
]
POPULATION = Flag("--population N", "The people at risk.", flags.people)
POPULATIONS = Flag("--population N|COL", "The people at risk, or a column of them.", flags.number_or_column)
CUMULATIVE = Flag("--cumulative COL...", "A running total of new cases.")
ONE_SERIES = [Flag("--new COL", "The column of new cases."), Flag("--incidence COL", "The same as --new.")]
COLUMNS = [
    Flag("--census COL...", "People now in a stage; successive stages in order."),
    Flag("--prevalence COL...", "The same as --census."),
    Flag("--new COL...", "New cases; then later events, such as deaths."),
    Flag("--incidence COL...", "The same as --new."),
    Flag("--total N", "The number ill in the whole outbreak.", flags.people),
]
DISEASE = panel(
    "What is known",
    Flag("--disease NAME|FILE", "Such as influenza, covid-19, norovirus or measles."),
    Flag("--generation-time MEAN,SD", "Days from one infection to the next.", numbers(2)),
    Flag("--incubation MEAN,SD", "Days from infection to symptoms.", numbers(2)),
)
KNOWN = panel(
    "What is known",
    *DISEASE,
    Flag("--prior NAME=LAW...", 'Such as r0="lognormal(2, 0.5)".', named()),
    Flag("--intervention WHEN...", "The date or day on which measures began."),
    Flag("--isolated COL...", "A column of people who no longer infect others."),
)
GROUPS = panel(
    "Groups",
    Flag("--sizes A=N,B=N|FILE", "The people in each value of --group, or each column.", flags.sizes_or_file),
    Flag("--contacts FILE", "Daily contacts: a row for the person, a column for whom they meet."),
)
DELAYS = panel(
    "Late reports",
    Flag("--report-date COL", "The column that says when each count became known."),
    Flag("--as-of WHEN", "Use only what was known on this date."),
    Flag("--delay MEAN,SD", "Days from an event to its report, where they are known.", numbers(2)),
    Flag("--holidays DAYS|FILE", "Days with fewer cases, such as 2024-12-25..2024-12-26."),
)
_READING = panel(
    "Reading the data",
    Flag("--time COL", "The time column, or YEAR,WEEK."),
    Flag("--weeks iso|mmwr|jan1", "How weeks are numbered."),
    Flag("--date-order dmy|mdy|ymd", "The order in 01/02/2024."),
    Flag("--year N", "The first row's year, for dates without one.", int),
    Flag("--dated-by first|last", "Which day of its week a row's date is."),
    Flag("--group COL", "The column that tells series apart."),
    Flag("--only VALUE", "Read only this group."),
    Flag("--missing VALUE...", "What else stands for a missing value, such as 0."),
    Flag("--gaps HOW", "Days left out are missing (the default), zero or carried."),
    Flag("--closed DAYS...", "Days without reporting, such as sat,sun,2024-12-25."),
    Flag("--closed-as HOW", "Closed days' cases are missing (the default) or carried."),
    Flag("--line-list/--no-line-list", "Whether each row is one case."),
    Flag("--versions/--additions", "Whether a report gives a date's whole count, or what it adds."),
    Flag("--sheet NAME", "A workbook's sheet, by name or number."),
    Flag("--header ROW", "The row of column names; 0 for none.", int),
    Flag("--encoding NAME", "Such as utf-8, cp1252 or cp1251."),
    Flag("--separator CHAR", "A character, tab or space."),
    Flag("--decimal point|comma", "The decimal mark."),
)
READING = [replace(flag, keyword=f"reading.{flag.argument}") for flag in _READING]
RUNNING = panel(
    "Running",
    Flag("--seed N", "Seed of every random stream. Default: 0.", int),
    Flag("--workers N", "Threads. Default: all cores.", int),
)
# These are not the verb's.
OUTPUT = panel(
    "Output",
    Flag("--out DIR", "Folder for the results. Default: sickbay-COMMAND.", Path, "folder"),
    Flag("--json", "Print the result as JSON. A folder is then written only with --out."),
    Flag("--figures png|svg...", "Also export the figures.", flags.split),
)

COMMANDS: dict[str, tuple[str, list[Flag]]] = {}


def _command(name: str, summary: str, *parts: Flag | list[Flag]) -> None:
    given = [flag for part in parts for flag in (part if isinstance(part, list) else [part])]
    COMMANDS[name] = summary, given + RUNNING + OUTPUT


_command(
    "analyse",
    "The main job: find the model that explains a table of counts.",
    TABLE,
    panel("The counts", POPULATION, *COLUMNS, CUMULATIVE),
    KNOWN,
    GROUPS,
    panel("The search", BOUNDS, INTERVALS, STABILITY, STARTS),
    DELAYS,
    READING,
    SCHEDULER,
)
_command(
    "check",
    "Show how a study or a table was understood.",
    Flag("STUDY_OR_TABLE", "A .toml study, or a data file.", keyword="source"),
    [DATA, SET, CUMULATIVE],
    Flag("--r0-against NAME", "Find where R0 crosses 1 as this parameter or initial count varies."),
    READING,
)
_command(
    "simulate",
    "Run a model and its scenarios forward: smoothly, by chance, or on a contact network.",
    [STUDY, DATA, SET],
    Flag("--days N", "Days to run. Default: until nobody is ill.", float),
    Flag(
        "--grid NAME=A,B,C...", "Also run these values, or FROM:TO:COUNT of them.", named(flags.grid_values)
    ),
    panel(
        "Chance and networks",
        Flag("--runs N", "Make this many stochastic runs.", int),
        Flag("--method exact|stepped", "Default: exact below a million people."),
        Flag(
            "--network LAYER...",
            "An edge list, complete, random(K), groups(113, 10 x 65) or groups(FILE, COLUMN).",
        ),
        Flag("--strength X...", "Each --network's part in the force.", flags.each_number, "strengths"),
        Flag("--weight COL", "The edge lists' column of weights."),
        Flag("--directed", "The first column infects the second only."),
        Flag("--per-edge", "Apply the whole force to every edge."),
        Flag("--first-case LABEL...", "Who is infected on day 0.", keyword="first_cases"),
        Flag("--list-cases", "Write one run's line list, with who infected whom."),
    ),
    READING,
)
_command(
    "fit",
    "Fit one model to its data, and say how sure the estimates are.",
    [STUDY, DATA, SET, STARTS],
    Flag("--method ml|map|particle", "Maximum likelihood (the default), with priors, or a particle filter."),
    PARTICLES,
    Flag(
        "--transmission-noise SD|estimate",
        "With --method particle: the SD of a random daily factor on transmission.",
        lambda text: text == "estimate" or number(text),
    ),
    panel(
        "Intervals",
        INTERVALS,
        Flag("--replicates N", "Refits, or posterior draws, behind the intervals.", int),
        Flag("--resample KIND", "Bootstrap by residual, block or parametric. Default: by the residuals."),
        Flag("--plausible NAME,NAME", "Map the pairs that the data allow. NAME=FROM:TO sets a range."),
    ),
    READING,
    SCHEDULER,
)
_command(
    "discover",
    "Search the stage structure around a study.",
    [STUDY, DATA, SET, BOUNDS, STABILITY, INTERVALS, STARTS],
    panel(
        "Free daily tables",
        Flag("--flexible", "Fit free daily tables instead of searching."),
        Flag("--stage NAME...", "A stage to make flexible. Default: all.", keyword="stages"),
        Flag("--max-days N", "The longest flexible stay. Default: 7.", int),
    ),
    READING,
    SCHEDULER,
)
_command(
    "compare",
    "Fit several models to the same data and rank them.",
    Flag("STUDY...", "Study files, or named models such as sir.", keyword="studies"),
    [DATA, SET, STARTS],
    panel(
        "The counts, for named models",
        POPULATION,
        *COLUMNS,
        Flag("--active-days DAYS", "Sum new cases into the number ill.", float),
    ),
    BY_PARTICLES,
    READING,
)
_command(
    "calibrate",
    "Test that intervals mean what they say, on data simulated from known values.",
    [STUDY, DATA, SET],
    Flag("--intervals METHOD...", "bayes (the default), curvature, profile, bootstrap, simulated or auto."),
    Flag("--runs N", "Simulated data sets. Default: 200.", int),
    Flag("--replicates N", "Posterior draws, or refits, for each data set.", int),
    Flag("--chance", "Test on stochastic outbreaks of the best fit."),
    BY_PARTICLES,
    READING,
    SCHEDULER,
)
_command(
    "forecast",
    "What comes next: fan charts, beds needed, what-ifs and back-tests.",
    Flag("SOURCE", "A table of counts, a study (.toml), or the folder of an analysis."),
    Flag("--days N", "Days ahead. Default: 14 days or 4 weeks.", float),
    Flag("--capacity N", "The beds that there are.", flags.people),
    Flag("--beds COL", "The series that fills them. Default: the first census."),
    Flag(
        "--what-if NAME=VALUE,NAME=VALUE...",
        "A scenario: contact=0.5, isolation=0.5, protect=0.3 or a parameter, and from=WHEN. "
        "With --sizes, also close=GROUP and separate=1.",
        flags.scenarios,
    ),
    Flag("--from WHEN", "When scenarios begin: a date, a day or +2. Default: the last row.", str, "act_from"),
    Flag("--origin WHEN...", "Use no row after this. With --backtest, a list with commas.", flags.split),
    Flag("--backtest", "Forecast from past rows, and score the forecasts."),
    Flag("--draws N", "Paths to draw. Default: 1000.", int),
    panel("The counts", POPULATIONS, *COLUMNS, CUMULATIVE),
    panel("What is known", *KNOWN, Flag("--priors wide|influenza|seasons", "A set of priors."), BOUNDS),
    GROUPS,
    panel("With a study", DATA, SET),
    panel(
        "Weekly surveillance",
        Flag("--related FILE", "A longer weekly series to learn from, such as ILINet."),
        Flag("--related-column COL", "Its counts."),
        Flag("--related-group COL", "Its places."),
        Flag("--hub TEAM-MODEL", "Write a file for a forecast hub, under this name."),
        Flag("--target TEXT", "The hub's name for what is forecast."),
        Flag("--locations FILE", "A table that gives the hub's code for each place."),
    ),
    DELAYS,
    READING,
    SCHEDULER,
)
_command(
    "rt",
    "Estimate the reproduction number over time from new cases.",
    [TABLE, *ONE_SERIES],
    Flag("--method cori|renewal", "Sliding windows (the default), or a renewal model of infections."),
    Flag("--imported COL", "A column of further cases, infected elsewhere."),
    Flag("--cumulative", "The columns hold running totals."),
    Flag("--window DAYS", "Default: 7.", int),
    Flag("--prior MEAN,SD", "Of Rt. Default: 5,5.", numbers(2)),
    DISEASE,
    panel(
        "Serial interval",
        Flag("--serial-interval MEAN,SD", "In days.", numbers(2)),
        Flag("--serial-uncertainty SD,SD", "The SDs of that mean and of that SD.", numbers(2)),
        Flag("--serial-bounds A,B,C,D", "The mean lies from A to B, and the SD from C to D.", numbers(4)),
        Flag("--serial-table FILE|P0,P1,P2", "The chances of 0, 1, 2... days.", flags.numbers_or_file),
        Flag("--study STUDY", "Use this model's generation time, and draw its own Rt.", Path),
        SET,
    ),
    panel("Late reports", *DELAYS, Flag("--by-report", "Rows are dated by report, --delay after the event.")),
    READING,
)
_command(
    "nowcast",
    "Estimate the recent cases that have not been reported yet.",
    Flag("TABLE", "A data file, a folder of its dated versions, or - for standard input."),
    ONE_SERIES,
    Flag("--draws N", "Draws of the eventual counts. Default: 2000.", int),
    DELAYS,
    READING,
)
_command(
    "trace",
    "Find who could have infected whom, and in which room, from a line list.",
    Flag("LINELIST", "Ids and onsets, or a grid of daily states; - for standard input.", keyword="line_list"),
    Flag("--population N", "Everyone, healthy or ill.", flags.whole_people),
    Flag("--d-day DAY", "The last day before measures. Default: the first onset."),
    Flag("--until DAY", "The records' last day. Default: the last that they mention."),
    Flag("--threshold N", "A super-spreader reaches more than this. Default: 5.", int),
    Flag("--anonymise", "Replace ids with codes in every output."),
    Flag("--draws N", "Histories drawn, with laws. Default: 2,000 or more.", int),
    panel(
        "Rooms",
        Flag("--rooms FILE", "A roster: who was in which room, the healthy too."),
        Flag("--room COL...", "A column that holds a kind of room."),
        Flag("--shared-room", "Add a room that everyone shares."),
        Flag("--days-off DAYS...", "Such as sat,sun,2019-01-01..2019-01-03."),
        Flag("--shut KIND...", "A kind that is empty on days off."),
    ),
    panel(
        "Course of the illness",
        *DISEASE,
        Flag("--latent DAYS|LAW", 'Days of E, or a law: "gamma(1.5, 4)". Without --disease: 1.'),
        Flag("--presymptomatic DAYS|LAW", "Infectious days before onset. Without --disease: 2."),
        Flag("--ill-days N", "Days ill where not recorded. Default: the median.", int),
        Flag("--ill-weight X", "Infectiousness of I beside P. Without --disease: 0.", float),
    ),
    panel(
        "Columns of the line list",
        Flag("--id COL", "Default: id."),
        Flag("--onset COL", "Default: onset."),
        Flag("--last-day-ill COL", "Default: last_day_ill."),
    ),
    READING,
)
_command(
    "seasons",
    "Cut the outbreaks out of years of weekly surveillance, and fit each.",
    [TABLE, *ONE_SERIES, POPULATIONS],
    panel(
        "Finding outbreaks",
        Flag("--flag COL", "A column that marks epidemic weeks."),
        Flag("--holidays FILE|dips|none", "Which weeks are under-reported. Default: dips."),
        Flag("--max-gap WEEKS", "Longest gap filled. Default: 3.", int),
        Flag("--threshold X", "Least peak, in baselines. Default: 1.4.", float),
        Flag("--whole", "Each group is one outbreak already."),
        Flag("--between FIRST,LAST", "Only outbreaks that peak in these dates.", flags.split),
    ),
    panel(
        "Fitting",
        *DISEASE,
        Flag("--study FILE", "A model in place of the SEIR.", Path),
        Flag("--fit daily|weekly", "Interpolated days (the default), or weekly totals."),
        Flag("--noise negbin|poisson|normal", "Of weekly totals. Default: negbin."),
        Flag("--rising", "Fit only up to each peak."),
        SET,
        Flag("--bounds NAME=LOW,HIGH...", "Estimate within these, or NAME=free.", named(flags.range_or_free)),
        STARTS,
        Flag("--draw NAME=LOW,HIGH...", "Refit with random fixed values.", named(flags.range_or_free)),
        Flag("--draws N", "Refits of each outbreak. Default: 125.", int),
    ),
    READING,
    panel(
        "Running",
        Flag("--timeout SECONDS", "Give up a fit after this.", float),
        Flag("--resume FILE", "Keep finished fits here. Default: hidden, until done.", Path),
        SCHEDULER,
    ),
)
_command(
    "example",
    "List the bundled examples, or copy one here.",
    Flag("[NAME]", "The example to copy."),
    Flag("--into DIR", "The folder to copy it into. Default: this one.", Path),
)
COMMANDS["serve"] = (
    "Open a page in your browser that does the main jobs, on this machine alone.",
    [
        Flag("--port N", "The port to listen on. Default: any that is free.", int),
        Flag("--browser/--no-browser", "Whether to open a browser. The address is printed either way."),
    ],
)
