"""Old names of study.stochastic."""

from sickbay.study.stochastic import FOLLOWED_DAYS, major_threshold  # noqa: F401
from sickbay.study.stochastic import stochastic_series as chance_tracks  # noqa: F401
