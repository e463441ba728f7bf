"""SYS: resets, identity, non-volatile memory and peripherals."""

from zigpy_znp_alt.mt.fields import Enum8, Flags16, u8, u16, u32, x16
from zigpy_znp_alt.mt.framing import Subsystem
from zigpy_znp_alt.mt.message import Callback, Order, Reply, Request

SUBSYSTEM = Subsystem.SYS


class ResetType(Enum8):
    HARD = 0
    SOFT = 1


class ResetReq(Order, id=0x00, section="3.8.1.1"):
    """Reboot the radio; `ResetInd` follows. A hard reset drops a CC2531 off USB."""

    type: ResetType = ResetType.SOFT


class Capabilities(Flags16):
    SYS = 0x0001
    MAC = 0x0002
    NWK = 0x0004
    AF = 0x0008
    ZDO = 0x0010
    SAPI = 0x0020
    UTIL = 0x0040
    DEBUG = 0x0080
    APP = 0x0100
    GP = 0x0200
    APP_CNF = 0x0400
    ZOAD = 0x1000


class PingReply(Reply):
    capabilities: Capabilities


class Ping(Request[PingReply], id=0x01, section="3.8.1.2"):
    """Ask which subsystems the firmware has."""


class VersionReply(Reply):
    transport: u8
    product: u8
    major: u8
    minor: u8
    maintenance: u8
    revision: u32 | None = None
    bootloader_build: u8 | None = None
    bootloader_revision: u32 | None = None


class Version(Request[VersionReply], id=0x02, section="3.8.1.3"):
    """Read the firmware's version. Community builds add their date as the revision."""


class OsalNvLengthReply(Reply):
    length: u16


class OsalNvLength(Request[OsalNvLengthReply], id=0x13, section="3.8.1.12"):
    """Length of a legacy NV item; 0 if it does not exist."""

    item: x16


class NvLengthReply(Reply):
    length: u32


class NvLength(Request[NvLengthReply], id=0x32, section="3.8.1.29"):
    """Length of an extended NV item; 0 if it does not exist."""

    system: u8
    item: x16
    sub: x16


class ResetReason(Enum8):
    POWER_UP = 0
    EXTERNAL = 1
    WATCHDOG = 2


class ResetInd(Callback, id=0x80, section="3.8.2.1"):
    """The radio has booted, and its stack is held until the host starts it."""

    reason: ResetReason
    transport: u8
    product: u8
    major: u8
    minor: u8
    maintenance: u8
