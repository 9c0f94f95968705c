"""The network table of EpidemIQs 2025 under both readings of beta, for its six scenarios."""

from importlib.resources import files

import pandas as pd

import sickbay

# The paper's peak of the mean B curve, its day, and its width at half peak.
PAPER = {
    "baseline": "375.6, 2.97, 5.35",
    "latent_2d": "310.1, 3.76, 6.64",
    "infectious_2d": "309.1, 3.84, 6.65",
    "bed_2d": "311.6, 2.65, 4.44",
    "bed_4d": "419.6, 3.21, 6.23",
    "all_slow": "264.5, 4.85, 7.91",
}


def table() -> pd.DataFrame:
    study = str(files("sickbay") / "examples" / "seibc" / "seibc.toml")
    per_edge = sickbay.simulate(study, runs=2000, network="complete", per_edge=True)
    shared = sickbay.simulate(study, runs=10_000, network="complete")
    rows = []
    for name, printed in PAPER.items():
        curve = per_edge["scenarios"].get(name, per_edge)["mean_curve"]["B"]
        own = shared["scenarios"].get(name, shared)
        major = own["outbreaks"]["major"]
        rows.append(
            {
                "scenario": name,
                "paper: peak in bed, day, width": printed,
                "`--per-edge`": f"{curve['peak']:.1f}, {curve['peak_day']:.2f}, {curve['width']:.2f}",
                "shared: peak of major outbreaks": f"{major['compartments']['B']['peak']['mean']:.1f}",
                "major": f"{own['major_share']:.1%}",
                "they infect": f"{major['attack_rate']['mean']:.1%}",
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(table().to_string(index=False))
