"""`Nv`: whole NV items, read and written the same way on every firmware."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import NvBlockedError, NvError, RadioTimeoutError, UnsupportedError
from zigpy_znp_alt.mt import Reply, Request, Status, StatusReply, sapi, system
from zigpy_znp_alt.mt.codec.framing import MAX_PAYLOAD
from zigpy_znp_alt.nv.dump import name_of
from zigpy_znp_alt.nv.items import ZSTACK_SYSTEM, Address, Item, Table
from zigpy_znp_alt.nv.layout import Layout

R = TypeVar("R", bound=Reply)
ItemId = Item | Address

Progress = Callable[[str, int, int], None]
"""Is told the stage, how many of its steps are done, and how many there are."""

PRIORITY = -1
"""Below all traffic, so that a backup delays none."""

# A legacy read returns all that fits its frame, which is at least this much on every build.
_SMALLEST_FULL_READ = 162
_EXTENDED_READ = 240
_WRITE_HEADER, _LONG_WRITE_HEADER, _INIT_HEADER, _EXTENDED_WRITE_HEADER = 4, 6, 5, 8
_READ_HEADER, _SAPI_READ_HEADER = 2, 3
_NOT_IN_SAPI = (Item.NIB, Item.DEVICE_LIST, Item.ADDRMGR, Item.NWKKEY)

# Builds without the key management option refuse to read these keys. Most builds refuse to read the
# certificates.
_KEYS = {
    Item.NWK_ACTIVE_KEY_INFO,
    Item.NWK_ALTERN_KEY_INFO,
    Item.PRECFGKEY,
    *range(Item.TCLK_SEED, Item.LEGACY_APS_LINK_KEY_DATA_END + 1),
}
_CERTIFICATES = range(Item.IMPLICIT_CERTIFICATE, Item.CA_PUBLIC_KEY + 1)
# On Home 1.2 these are our own, and so never secret. Most are missing, and it searches all its
# flash for each request that names a missing item.
_COUNTER_COPIES = range(
    Item.LEGACY_NWK_SEC_MATERIAL_TABLE_START, Item.LEGACY_NWK_SEC_MATERIAL_TABLE_END + 1
)


def ignore_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` of a caller that has given none."""


def address_of(item: ItemId) -> Address:
    return item if isinstance(item, Address) else Address(Table.LEGACY, item)


def describe(item: ItemId) -> str:
    """An item's name, for messages."""
    address = address_of(item)
    legacy = address.table == Table.LEGACY
    return name_of(address) if legacy else f"{address.table.name}+{address.sub}"


class TooLongError(NvBlockedError):
    """An item is too long for a CC2530 to send.

    A read returns everything from its offset to the end of the item, so only the last bytes, the
    `tail`, can be had.
    """

    def __init__(self, address: Address, size: int, tail: bytes) -> None:
        super().__init__(
            f"NV item {describe(address)} has {size} bytes,"
            f" and this CC2530 can send only the last {len(tail)}"
        )
        self.size, self.tail = size, tail


async def ask(znp: Znp, command: Request[R]) -> R:
    """Send a request, and once more if a radio that is short of memory drops or refuses it."""
    with contextlib.suppress(RadioTimeoutError):
        reply = await znp.request(command, priority=PRIORITY, check=False)
        if getattr(reply, "status", None) != Status.MEM_ERROR:
            return reply
    return await znp.request(command, priority=PRIORITY, check=False)


class Nv:
    """The non-volatile memory of a radio. A failure in it raises `NvError`."""

    def __init__(self, znp: Znp) -> None:
        self._znp = znp
        self.layout = Layout.of(znp.firmware)

    async def length(self, item: ItemId) -> int:
        """The size of an item; 0 if it does not exist."""
        table, sub = self._reachable(item)
        if table == Table.LEGACY:
            return (await ask(self._znp, system.OsalNvLength(item=sub))).length
        return (
            await ask(self._znp, system.NvLength(system=ZSTACK_SYSTEM, item=table, sub=sub))
        ).length

    async def read(self, item: ItemId, *, size: int = 0) -> bytes | None:
        """An item's value; None if it does not exist.

        The likely `size` saves a request in extended NV, where a longer item is then cut to it.
        """
        address = self._reachable(item)
        await self._check_readable(address)
        legacy = address.table == Table.LEGACY
        status, data = await self._read_part(address, 0, size) if legacy or size else (0, b"")
        if data and (len(data) < _SMALLEST_FULL_READ if legacy else len(data) == size):
            return data
        # This status means that the item is missing or that it is secret. Its length tells which.
        refused = legacy and status == Status.INVALID_PARAMETER
        if refused and not self.layout.zigbee_3 and address.sub in _COUNTER_COPIES:
            return None
        if not (length := await self.length(address)):
            return None
        if refused:
            return await self._read_blocked(address, length)
        while len(data) < length:
            status, part = await self._read_part(address, len(data), length - len(data))
            if not part:
                raise _read_failure(address, status)
            data += part
        return data

    async def holds(self, item: ItemId, value: bytes | None, *, size: int = 0) -> bool:
        """Whether an item has this value. If it is too long to read, its size and end count.

        `size` is as for `read`, and is used only if the value has that size too.
        """
        try:
            return await self.read(item, size=size if size == len(value or b"") else 0) == value
        except TooLongError as error:
            return value is not None and len(value) == error.size and value.endswith(error.tail)

    async def excess_length(self, item: ItemId) -> int:
        """The size of an item if the radio cannot send it whole, and otherwise 0."""
        limit = self._znp.firmware.max_reply_size
        size = await self.length(item) if limit < MAX_PAYLOAD else 0
        return size if _READ_HEADER + size > limit else 0

    async def length_of_next(self, address: Address) -> int:
        """The size of the next slot, which is not 0 if NV lost a slot in the middle of a table."""
        return await self.length(address._replace(sub=address.sub + 1))

    def hides(self, address: Address, error: Exception) -> bool:
        """Whether a read failed because this firmware never shows the item."""
        hides_keys = self._znp.firmware.build is None or not self.layout.zigbee_3
        secret = address.sub in _CERTIFICATES or (hides_keys and address.sub in _KEYS)
        return secret and isinstance(error, NvBlockedError)

    async def write(self, item: ItemId, value: bytes, *, old: bytes | None = None) -> bool:
        """Give an item this value, creating or resizing it. False if it had the value already.

        A caller that knows the item's `old` value, and will read it back, can save a request.
        """
        address = self._reachable(item)
        self._check_size(address, value)
        try:
            old = old or await self.read(address)
            length = len(old or b"")
        except NvError:
            old, length = None, await self.length(address)
        if old == value:
            return False
        if length and length != len(value):
            await self.delete(address)
        if address.table != Table.LEGACY:
            table, sub = address
            write = system.NvWrite(system=ZSTACK_SYSTEM, item=table, sub=sub, offset=0, value=value)
            await self._change(address, write)
        elif length == len(value):
            await self._write_parts(address, value, old)
        else:
            await self._create(address, value)
        return True

    async def delete(self, item: ItemId) -> bool:
        """Remove an item. False if it did not exist."""
        address = table, sub = self._reachable(item)
        if not (length := await self.length(address)):
            return False
        if table == Table.LEGACY:
            await self._change(address, system.OsalNvDelete(item=sub, length=length))
        else:
            await self._change(address, system.NvDelete(system=ZSTACK_SYSTEM, item=table, sub=sub))
        return True

    def _reachable(self, item: ItemId) -> Address:
        address = address_of(item)
        if address.table != Table.LEGACY and not self._znp.firmware.has_extended_nv:
            raise UnsupportedError(f"This firmware gives no access to {describe(address)}")
        return address

    def _check_size(self, address: Address, value: bytes) -> None:
        limit = 0xFFFF
        if self.layout.extended:  # It ignores offsets, so an item has to fit one request.
            header = _INIT_HEADER if address.table == Table.LEGACY else _EXTENDED_WRITE_HEADER
            limit = self._znp.firmware.max_request_size - header
        if not 0 < len(value) <= limit:
            raise NvError(f"NV item {describe(address)} takes 1 to {limit} bytes, not {len(value)}")

    async def _check_readable(self, address: Address) -> None:
        """Raise `TooLongError` if the reply would be so long that a CC2530 stops answering."""
        if not (size := await self.excess_length(address)):
            return
        offset = size - (self._znp.firmware.max_reply_size - _READ_HEADER)
        status, tail = await self._read_part(address, offset, size - offset)
        raise TooLongError(address, size, tail) if tail else _read_failure(address, status)

    async def _read_part(self, address: Address, offset: int, size: int) -> tuple[int, bytes]:
        table, sub = address
        reply: system.ReadReply | system.NvReadReply
        if table == Table.LEGACY:
            reply = await ask(self._znp, system.OsalNvReadExt(item=sub, offset=offset))
        else:
            length = min(size, _EXTENDED_READ)
            reply = await ask(
                self._znp,
                system.NvRead(
                    system=ZSTACK_SYSTEM, item=table, sub=sub, offset=offset, length=length
                ),
            )
        return reply.status, b"" if reply.status else reply.value

    async def _read_blocked(self, address: Address, length: int) -> bytes:
        """Read a key that the SYS commands refuse to show, through the Simple API."""
        item, firmware = address.sub, self._znp.firmware
        fits = _SAPI_READ_HEADER + length <= firmware.max_reply_size
        if firmware.has_simple_api and fits and item <= 0xFF and item not in _NOT_IN_SAPI:
            with contextlib.suppress(UnsupportedError):
                reply = await ask(self._znp, sapi.ReadConfiguration(item=item))
                if not reply.status and len(reply.value) == length:
                    return reply.value
        raise NvBlockedError(f"The firmware refuses to read NV item {describe(address)}")

    async def _change(
        self, address: Address, command: Request[StatusReply | system.NvStatusReply]
    ) -> None:
        if (status := (await ask(self._znp, command)).status) not in command.OK:
            raise _write_failure(address, status)

    async def _create(self, address: Address, value: bytes) -> None:
        head = value[: self._znp.firmware.max_request_size - _INIT_HEADER]
        await self._change(
            address, system.OsalNvItemInit(item=address.sub, length=len(value), value=head)
        )
        # Z-Stack 3.x.0 also says "created" when it has created nothing.
        if await self.length(address) != len(value):
            raise NvError(f"The radio did not create NV item {describe(address)}")
        if head != value:
            await self._write_parts(address, value, head)

    async def _write_parts(self, address: Address, value: bytes, old: bytes | None) -> None:
        room = self._znp.firmware.max_request_size
        # Only with the short header does a packed NIB fit one request, and so change at once.
        short = room - _LONG_WRITE_HEADER < len(value) <= room - _WRITE_HEADER
        command = system.OsalNvWrite if short else system.OsalNvWriteExt
        step = len(value) if short else room - _LONG_WRITE_HEADER
        for offset in range(0, len(value), step):
            part = value[offset : offset + step]
            if old is None or old[offset : offset + step] != part:
                await self._change(address, command(item=address.sub, offset=offset, value=part))


def _read_failure(address: Address, status: int) -> NvError:
    return NvError(f"NV item {describe(address)} is unreadable (status 0x{status:02X})")


def _write_failure(address: Address, status: int) -> NvError:
    return NvError(
        f"The radio could not write NV item {describe(address)} (status 0x{status:02X}):"
        " its memory is full or damaged. If this happens again, erase and flash its firmware"
    )
