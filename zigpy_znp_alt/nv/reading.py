"""Reading all of a radio's NV."""

from dataclasses import dataclass, field

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import NvError, RadioTimeoutError, UnsupportedError
from zigpy_znp_alt.nv.access import Nv, Progress, TooLongError, describe, ignore_progress
from zigpy_znp_alt.nv.dump import RANGES, UNREADABLE, Image
from zigpy_znp_alt.nv.items import TABLES, Address, Item, Table

# Every id below the first table is tried, named or not. The old poll rate is only an alias.
_SINGLE_ITEMS = sorted(
    {*range(1, Item.TCLK_SEED), *Item}
    - {sub for start, end in RANGES.items() for sub in range(start, end + 1)}
    - {Item.POLL_RATE_OLD16}
)


@dataclass
class Reading:
    """All that a radio showed of its NV."""

    image: Image = field(default_factory=dict, repr=False)
    """The bytes of each item that could be read, by `Address`. Keys are among them."""
    hidden: list[str] = field(default_factory=list)
    """The names of the items that this firmware never shows."""
    gaps: list[Address] = field(default_factory=list)
    """Those that should be readable and are not."""
    too_long: dict[Address, int] = field(default_factory=dict)
    """The size of each gap that is there because a CC2530 cannot send so long an item."""

    @property
    def failed(self) -> list[str]:
        """The names of the gaps."""
        return [describe(address) for address in self.gaps]

    @property
    def dump(self) -> Image:
        """What to save: the image with its gaps marked, so that it cannot pass for whole."""
        return self.image | dict.fromkeys(self.gaps, UNREADABLE)


async def _read_item(znp: Znp, address: Address, reading: Reading) -> bool:
    """False if the item does not exist."""
    nv = Nv(znp)
    try:
        if (value := await nv.read(address)) is None:
            return False
        reading.image[address] = value
    except TooLongError as error:
        reading.gaps.append(address)
        reading.too_long[address] = error.size
    except (NvError, RadioTimeoutError) as error:
        # Some links lose only long replies. If this short one is lost too, the radio is gone.
        await nv.length(address)
        if nv.hides(address, error):
            reading.hidden.append(describe(address))
        else:
            reading.gaps.append(address)
    return True


async def read_image(znp: Znp, *, progress: Progress | None = None) -> Reading:
    """Read every item, and note those that cannot be read. A running network runs on."""
    firmware, layout = znp.firmware, Nv(znp).layout
    if not firmware.can_run_zigpy:
        raise UnsupportedError(
            f"{firmware.name} shows only its configuration items; `nv get` lists them"
        )
    runs = [(Table.LEGACY, range(sub, sub + 1)) for sub in _SINGLE_ITEMS]
    runs += [(Table.LEGACY, range(start, end + 1)) for start, end in RANGES.items()]
    reading = Reading()
    if layout.extended and firmware.has_extended_nv:
        runs += map(layout.sub_ids, TABLES)
    elif layout.extended:
        reading.hidden += (table.name for table in TABLES)

    # No command tells the size of a table, so progress goes by what is usual.
    usual = len(runs) + (520 if layout.extended else 210 if layout.aligned else 45)
    report, done = progress or ignore_progress, 0
    for table, subs in runs:
        for sub in subs:
            report("reading", done := done + 1, usual := max(usual, done + 1))
            if not await _read_item(znp, address := Address(table, sub), reading):
                if sub + 1 not in subs or not await Nv(znp).length_of_next(address):
                    break
                reading.gaps.append(address)
    report("reading", usual, usual)
    return reading
