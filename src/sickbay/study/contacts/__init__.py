"""Who meets whom: contact networks from files, graphs, matrices and the built-in kinds."""

from sickbay.study.contacts.network import Network, NetworkLike, build_network

__all__ = ["Network", "NetworkLike", "build_network"]
