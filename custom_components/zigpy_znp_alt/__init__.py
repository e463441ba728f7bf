"""Makes ZHA drive its ZNP radio with zigpy-znp-alt for as long as this integration is loaded."""

import contextlib

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import ConfigEntryError

from .switch import CannotSwitch, async_install, is_stale, znp_entries

_FAILED = (ConfigEntryState.SETUP_ERROR, ConfigEntryState.SETUP_RETRY)


async def async_setup_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    # Home Assistant has no way to ask for a place ahead of ZHA. Holding ZHA's lock gives us one,
    # and spares the radio a start with zigpy-znp, which resets it.
    async with contextlib.AsyncExitStack() as locks:
        for zha_entry in znp_entries(hass):
            if not zha_entry.setup_lock.locked():
                await locks.enter_async_context(zha_entry.setup_lock)
        try:
            entry.runtime_data = await async_install(hass)
        except CannotSwitch as error:
            raise ConfigEntryError(str(error)) from error
    hass.async_create_task(_async_reload_zha(hass))
    return True


async def async_unload_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    undo = entry.runtime_data
    undo()
    hass.async_create_task(_async_reload_zha(hass))
    return True


async def _async_reload_zha(hass: HomeAssistant) -> None:
    """Reload ZHA if it runs on the other library, or has failed to start."""
    for entry in znp_entries(hass):
        # A start that is under way may have chosen either library, so let it end.
        async with entry.setup_lock:
            loaded = entry.state is ConfigEntryState.LOADED
            if entry.state in _FAILED or (loaded and is_stale(hass)):
                hass.config_entries.async_schedule_reload(entry.entry_id)
