"""The radio's non-volatile memory (NV), in which the firmware stores numbered items.

`items` has their ids, `records` their C structs, and `layout` says where each firmware keeps its
tables. `access` reads and writes one item, and `config` does so by name, with the types in `kinds`.
An image is all items at once, and a `dump` is an image in a file. `image` reads and writes one:
`changes` orders the writes, `counters` keeps frame counters from going back, and `outdated` warns
of a dump that is too old.

The firmware treats its memory in these ways, which TI's specifications leave out:

- Only the NIB describes the network; other items disagree with it on working radios. So the library
  reads the NIB, and commits a restore by writing it.
- Home 1.2 loads its addresses and children when it boots, and Z-Stack 3 when it is started. So the
  library trusts look-ups only once the radio has its short address.
- Z-Stack 3.x.0 compacts its memory at every boot, which takes two seconds and some 4,500 writes to
  its flash. So the library resets no more often than it must.
- A running stack overwrites its tables from RAM. So the library writes with the stack held.
- Z-Stack 3.x.0 ignores the offset of a write, and may report an item as created that is not. So the
  library writes whole items, and reads them back.
- Home 1.2 and stock builds refuse to read key items. So the library reads the network key through
  the Simple API, or from `NWKKEY`.
- A child's row in the device list says whether it sleeps, and is never corrected. So the library
  restores only the rows whose kind it knows.
- Table sizes differ by build, and empty slots by generation. So the library finds the sizes at run
  time, and writes each firmware's own empty slot.
- The counter is saved every 1000 frames, and each start adds 1250. So the library adds a margin on
  restoring, and avoids resets.
- A key entry's attribute says which key is in force: derived, well-known, or from an install code.
  So the library backs up that key, and restores the attribute.
"""
