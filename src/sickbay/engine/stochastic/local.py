"""Moved to network."""

from sickbay.engine.stochastic.network import mean_field as mean_field
from sickbay.engine.stochastic.network import require_local as require_local
