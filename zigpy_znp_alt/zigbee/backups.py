"""zigpy's backups, made to outlast damage in the radio's memory."""

import logging
from collections.abc import Callable

from zigpy.application import ControllerApplication
from zigpy.backups import BackupManager, NetworkBackup

from zigpy_znp_alt.errors import IncompleteBackupError, NoNetworkError, ZnpError
from zigpy_znp_alt.network.reading import stack_specific
from zigpy_znp_alt.nv.counters import MARGIN

_LOGGER = logging.getLogger(__name__)

# zigpy adds 10,000 to the frame counter of a backup that it restores.
_MAX_COUNTER_LAG = 5_000


class Backups(BackupManager):
    def __init__(
        self, app: ControllerApplication, take_state: Callable[[NetworkBackup], None]
    ) -> None:
        """`take_state` makes a whole backup the application's state, as a reading would."""
        super().__init__(app)
        self._take_state = take_state
        self.written: NetworkBackup | None = None
        """The network that the application has last written to its radio."""

    async def create_backup(self, *, load_devices: bool = True) -> NetworkBackup:
        """A radio that is damaged or out of reach gives a warning and the best backup there is.

        If this raises, Home Assistant gives up its whole system backup, and does not open the
        dialog that moves the network to another radio.
        """
        try:
            return await super().create_backup(load_devices=load_devices)
        except IncompleteBackupError as error:
            _LOGGER.warning("The Zigbee backup is not whole: %s", error)
            return await self._keep_the_best(error.backup)
        except ZnpError as error:
            known = self.from_network_state()
            best = self.most_recent_backup() or known
            if isinstance(error, NoNetworkError) or not (
                known.is_complete() and best.is_compatible_with(known)
            ):
                raise
            _LOGGER.warning("No new Zigbee backup was made: %s", error)
            return best

    async def restore_backup(
        self,
        backup: NetworkBackup,
        *,
        counter_increment: int = MARGIN,
        allow_incomplete: bool = False,
        create_new: bool = True,
    ) -> None:
        """A restore has just read or written every item, so the new backup needs no reading."""
        await super().restore_backup(
            backup,
            counter_increment=counter_increment,
            allow_incomplete=allow_incomplete,
            create_new=False,
        )
        if not create_new:
            return
        if (written := self.written) and not stack_specific.is_partial(written.network_info):
            self._take_state(written)
            self.add_backup(written)
        else:
            await self.create_backup()  # It knows when to keep the last backup instead.

    async def _keep_the_best(self, partial: NetworkBackup) -> NetworkBackup:
        """Keep the last backup, unless a restore of it would no longer reach the devices."""
        last, now = self.most_recent_backup(), partial.network_info
        if last and last.network_info.extended_pan_id == now.extended_pan_id:
            lag = now.network_key.tx_counter - last.network_info.network_key.tx_counter
            if last.is_compatible_with(partial) and lag < _MAX_COUNTER_LAG:
                return last
            await self.app.load_network_info()
            if stack_specific.is_partial(self.app.state.network_info):
                return last  # The damage reaches beyond the tables, so the new key may be wrong.
            partial = partial.replace(
                network_info=stack_specific.with_devices_of(now, last.network_info)
            )
        self.add_backup(partial)
        return partial
