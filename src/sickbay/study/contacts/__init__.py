"""Who meets whom: contact networks from files, graphs, matrices and the built-in kinds."""

from sickbay.study.contacts.network import Network, build_network

__all__ = ["Network", "build_network"]
