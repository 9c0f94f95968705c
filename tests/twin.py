"""A slow, plain twin of the solver: every cohort is kept by age, and moved by its law's survival.

It shares no code with the engine. Its error is of first order in the step, so two runs are extrapolated.
"""

import numpy as np
from scipy import stats
from scipy.special import gamma as gamma_function


def survival(text, ages):
    name, _, rest = text.partition("(")
    args = [float(word) for word in rest.rstrip(")").split(",")]
    if name == "fixed":
        return 1.0 * (ages < args[0])
    if name == "table":
        return sum(chance * (ages < days) for days, chance in enumerate(args))
    if name == "lognormal":
        variance = np.log(1 + (args[1] / args[0]) ** 2)
        return stats.lognorm(variance**0.5, scale=args[0] * np.exp(-variance / 2)).sf(ages)
    if name == "weibull":
        return stats.weibull_min(args[1], scale=args[0] / gamma_function(1 + 1 / args[1])).sf(ages)
    shape = args[1] if args[1:] else 1
    return stats.gamma(shape, scale=args[0] / shape).sf(ages)


def _run(timed, rates, initial, days, per_day):
    """`timed` is (source, target, law, share, skip); `rates` is (source, target, function of sizes and t)."""
    steps, names = days * per_day, list(initial)
    longest = steps + 10 * per_day
    still = [survival(law, (np.arange(longest + 1) + 0.5) / per_day) for _, _, law, _, _ in timed]
    leave = [1 - np.divide(s[1:], s[:-1], out=np.zeros(longest), where=s[:-1] > 0) for s in still]
    ages = [np.zeros(longest) for _ in timed]
    loose = dict.fromkeys(names, 0.0)

    def enter(name, people, over=0):
        exits = [i for i, flow in enumerate(timed) if flow[0] == name]
        loose[name] += 0 if exits else people
        for i in exits:
            _, target, law, share, skip = timed[i]
            staying = people * share * (1 - skip) * (survival(law, np.zeros(1))[0] if over else still[i][0])
            spread = still[i][: max(round(over * per_day), 1)]
            ages[i][: len(spread)] += staying * spread / spread.sum()
            if people * share - staying > 1e-14:
                enter(target, people * share - staying, over)

    for name, (people, over) in initial.items():
        enter(name, people, over)
    rows = []
    for n in range(steps + 1):
        sizes = {
            c: loose[c] + sum(a.sum() for a, f in zip(ages, timed, strict=True) if f[0] == c) for c in names
        }
        rows.append(list(sizes.values()))
        arriving = dict.fromkeys(names, 0.0)
        lost = dict.fromkeys(names, 0.0)
        for source, target, rate in rates:
            lost[source] += rate(sizes, n / per_day) / per_day
            arriving[target] += rate(sizes, n / per_day) / per_day * sizes[source]
        for name in names:
            loose[name] *= 1 - lost[name]
        for i, (source, target, *_) in enumerate(timed):
            kept = ages[i] * (1 - lost[source])
            arriving[target] += kept @ leave[i]
            ages[i] = np.concatenate([[0], (kept * (1 - leave[i]))[:-1]])
        for name, people in arriving.items():
            enter(name, people)
    return np.array(rows)[::per_day]


def solve(timed, rates, initial, days, per_day=100):
    coarse, fine = (_run(timed, rates, initial, days, k * per_day) for k in (1, 2))
    return dict(zip(initial, (2 * fine - coarse).T, strict=True))
