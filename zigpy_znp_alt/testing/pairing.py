"""Pairing a simulated device. pytest loads this with the plugin, so it imports nothing heavy."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    import zigpy.application
    import zigpy.device

    from zigpy_znp_alt.sim import Device

_LONGEST_PERMIT = 254


class _Listener:
    def __init__(self, callback: Callable[[zigpy.device.Device], None]) -> None:
        self.device_initialized = callback


async def pair(
    app: zigpy.application.ControllerApplication, device: Device, *, timeout: float = 60.0
) -> zigpy.device.Device:
    """Open the network until a device has joined and been interviewed, and return zigpy's view.

    Any other device that is looking for a network joins too.
    """
    import asyncio

    known: Any = app.devices.get(device.ieee)
    if device.joined and known and known.is_initialized and not known.initializing:
        return cast("zigpy.device.Device", known)

    had_joined, interviewed = device.joined, asyncio.Event()

    def note(other: zigpy.device.Device) -> None:
        if other.ieee == device.ieee:
            interviewed.set()

    listener = _Listener(note)
    app.add_listener(listener)
    try:
        await app.permit(_LONGEST_PERMIT)
        async with asyncio.timeout(timeout):
            await interviewed.wait()
    except TimeoutError:
        if not device.joined:
            raise TimeoutError(f"{device} did not join within {timeout:g} s") from None
        hint = ". It had joined a network already: call its pair() first" * had_joined
        raise TimeoutError(f"{device} was not interviewed within {timeout:g} s{hint}") from None
    finally:
        app.remove_listener(listener)
    await app.permit(0)
    return cast("zigpy.device.Device", app.devices[device.ieee])
