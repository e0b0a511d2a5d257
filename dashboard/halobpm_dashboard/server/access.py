"""Who may see a server's runs."""

import ipaddress
from dataclasses import dataclass, field

from halobpm import InputError

PASSWORD_VARIABLE, PUBLIC_VARIABLE = "HALOBPM_PASSWORD", "HALOBPM_PUBLIC"


@dataclass(frozen=True)
class Access:
    """Where a server listens and whom it lets in. It refuses to be open to others by accident."""

    address: str = "127.0.0.1"
    password: str = field(default="", repr=False)
    public: bool = False
    allowed_hosts: tuple[str, ...] = ()
    """Names under which a proxy passes requests on."""

    def __post_init__(self) -> None:
        if not (self.is_local or self.password or self.public):
            exposure = "--allow-host" if _is_loopback(self.address) else f"The address {self.address!r}"
            raise InputError(
                f"{exposure} lets other machines see these runs. Put a password in the environment variable "
                f"{PASSWORD_VARIABLE}, or pass --public (or set {PUBLIC_VARIABLE}=1) to let anyone in."
            )

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach the server."""
        return _is_loopback(self.address) and not self.allowed_hosts

    @property
    def description(self) -> str:
        """Words that end the sentence "Serving …"."""
        if self.password:
            return "with a password"
        return "to this machine only" if self.is_local else "to anyone who can reach it"

    def answers_to(self, host_name: str) -> bool:
        """Whether to answer a request for this host name.

        Another site's name that resolves to loopback must not let that site's pages read the runs.
        """
        if self.allowed_hosts or _is_loopback(self.address):
            return _is_loopback(host_name) or host_name.lower() in map(str.lower, self.allowed_hosts)
        return True


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
