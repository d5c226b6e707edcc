"""The machine's IPv4 addresses, and which of a peer's to try first."""

from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface

import ifaddr


@dataclass(frozen=True, order=True)
class Interface:
    name: str
    index: int
    """Changes when a radio is unplugged and comes back with the same name and address."""
    address: IPv4Interface


def interfaces_for(listen: str) -> list[Interface]:
    """Those that a daemon listening on `listen` uses now."""
    found = sorted(
        Interface(adapter.name, adapter.index or 0, IPv4Interface((ip.ip, ip.network_prefix)))
        for adapter in ifaddr.get_adapters()
        for ip in adapter.ips
        if ip.is_IPv4
    )
    wanted = IPv4Address(listen)
    loopback = [each for each in found if each.address.is_loopback]
    if wanted.is_loopback:
        return loopback[:1]
    if wanted.is_unspecified:
        return [each for each in found if not each.address.is_loopback] or loopback[:1]
    return [each for each in found if each.address.ip == wanted]


def reachable_first(hosts: Iterable[IPv4Address], ours: list[Interface]) -> list[str]:
    """A peer's addresses on our subnets, then the rest, then those that we have too.

    Two robots often have the same address on a bridge of their own, such as Docker's.
    """
    on_loopback = all(each.address.is_loopback for each in ours)

    def rank(host: IPv4Address) -> tuple[bool, bool, IPv4Address]:
        is_ours = any(host == each.address.ip for each in ours)
        return is_ours, not any(host in each.address.network for each in ours), host

    usable = (host for host in hosts if host.is_loopback == on_loopback)
    return [str(host) for host in sorted(usable, key=rank)]
