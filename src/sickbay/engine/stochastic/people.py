"""Moved to network."""

from sickbay.engine.stochastic.network_events import Contacts as Contacts
