"""The old home of `chain_progress`."""

from sickbay.engine.deterministic.pools import chain_progress  # noqa: F401
