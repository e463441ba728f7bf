"""Non-volatile memory: item ids, record layouts, access and dump files."""
