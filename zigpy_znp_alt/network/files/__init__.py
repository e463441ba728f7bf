"""Backup files: four formats are read, told apart by their content, and two are written."""

from zigpy_znp_alt.network.files.formats import (
    BackupFormat,
    format_backup,
    parse_backup,
    read_backup,
    write_backup,
)

__all__ = ["BackupFormat", "format_backup", "parse_backup", "read_backup", "write_backup"]
