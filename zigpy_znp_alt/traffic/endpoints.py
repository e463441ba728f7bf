"""The host's endpoints, which decide the profile of all that it sends and receives."""

import asyncio
import contextlib
import logging

import zigpy.profiles.zgp
import zigpy.profiles.zha
from zigpy.zdo.types import SimpleDescriptor

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import CannotSendError, FieldError, StatusError, UnsupportedError
from zigpy_znp_alt.mt import Status, af, zdo

_LOGGER = logging.getLogger(__name__)

WILDCARD_PROFILE = 0xFFFF
GREEN_POWER_ENDPOINT = 242
GREEN_POWER_GROUP = 0x0B84
GREEN_POWER_CLUSTER = 0x0021
GREEN_POWER = SimpleDescriptor(
    endpoint=GREEN_POWER_ENDPOINT,
    profile=zigpy.profiles.zgp.PROFILE_ID,
    device_type=zigpy.profiles.zgp.DeviceType.COMBO_BASIC,
    device_version=0,
    input_clusters=[GREEN_POWER_CLUSTER],
    output_clusters=[GREEN_POWER_CLUSTER],
)

# Every endpoint takes from the radio's heap.
_MAX_ENDPOINTS = 32
_APPLICATION_ENDPOINTS = range(1, 241)


class Endpoints:
    """What should be registered. It outlives reboots and links, which lose the registrations."""

    def __init__(
        self, *, prefer_first: bool, fragment_delay: int | None, fragment_window: int | None
    ) -> None:
        self.descriptors: dict[int, SimpleDescriptor] = {}
        self.profiles: dict[int, int] = {}
        self._prefer_first = prefer_first
        self._fragmentation = (fragment_delay, fragment_window)
        self._groups: set[tuple[int, int]] = {(GREEN_POWER_ENDPOINT, GREEN_POWER_GROUP)}
        self._adding = asyncio.Lock()

    def declare(self, descriptor: SimpleDescriptor) -> None:
        """Have an endpoint registered by the next `restore`."""
        _registration(descriptor)  # A bad descriptor must fail now, and not at every start.
        self.descriptors[descriptor.endpoint] = descriptor
        self.profiles[descriptor.endpoint] = descriptor.profile

    async def add(self, znp: Znp, descriptor: SimpleDescriptor) -> None:
        """Register an endpoint now."""
        await self._register(znp, descriptor)
        self.declare(descriptor)

    async def restore(self, znp: Znp) -> None:
        for descriptor in list(self.descriptors.values()):
            await self._register(znp, descriptor)

    async def restore_groups(self, znp: Znp) -> None:
        """Call this once the stack runs: only then has it loaded its group table."""
        for endpoint, group in sorted(self._groups):
            if endpoint in self.descriptors:
                with contextlib.suppress(StatusError):
                    await self.join_group(znp, endpoint, group)

    async def _register(self, znp: Znp, descriptor: SimpleDescriptor) -> None:
        registration = _registration(descriptor)
        # An earlier host may have left an endpoint of that number, with another profile.
        with contextlib.suppress(UnsupportedError):
            await znp.request(af.Delete(endpoint=descriptor.endpoint), check=False)
        await znp.request(registration)
        delay, window = self._fragmentation
        if delay is not None or window is not None:
            await znp.request(
                af.ApsfConfigSet(
                    endpoint=descriptor.endpoint,
                    frame_delay=50 if delay is None else delay,
                    window_size=window or 1,
                )
            )

    def source_for(self, profile: int, wanted: int | None) -> int | None:
        """An endpoint whose messages carry `profile`, if there is one."""
        profiles = self.profiles
        if profile == WILDCARD_PROFILE:
            return wanted if wanted in profiles else min(profiles, default=None)
        if self._prefer_first and profiles.get(1) == profile:
            return 1
        if wanted in profiles and profiles[wanted] == profile:
            return wanted
        return next((number for number, own in profiles.items() if own == profile), None)

    async def add_for(self, znp: Znp, profile: int, wanted: int | None) -> int:
        """Make an endpoint for a profile that has none."""
        async with self._adding:
            if (number := self.source_for(profile, wanted)) is not None:
                return number
            if profile not in range(WILDCARD_PROFILE + 1):
                raise CannotSendError(f"profile must be from 0 to 0xFFFF, not {profile!r}")
            if len(self.descriptors) >= _MAX_ENDPOINTS:
                raise CannotSendError(
                    f"Profile 0x{profile:04X} needs an endpoint of its own,"
                    f" and all {_MAX_ENDPOINTS} are in use"
                )
            free = [n for n in _APPLICATION_ENDPOINTS if n not in self.descriptors]
            number = wanted if wanted in free else free[-1]
            assert number
            _LOGGER.debug("Adding endpoint %d for profile 0x%04X", number, profile)
            descriptor = SimpleDescriptor(
                endpoint=number,
                profile=profile,
                device_type=zigpy.profiles.zha.DeviceType.CONFIGURATION_TOOL,
                device_version=0,
                input_clusters=[],
                output_clusters=[],
            )
            await self.add(znp, descriptor)
            return number

    async def join_group(self, znp: Znp, endpoint: int, group: int) -> None:
        # Where endpoint 1 hears every group anyway, the table may have just one slot: spare it.
        forwarded = znp.firmware.forwards_all_groups
        if not (forwarded and endpoint == 1):
            request = zdo.ExtAddGroup(endpoint=endpoint, group=group)
            status = (await znp.request(request, check=False)).status
            if status not in (Status.SUCCESS, Status.APS_DUPLICATE_ENTRY):
                message = f"Endpoint {endpoint} cannot join group 0x{group:04X}: {status.name}"
                # zigpy joins the Green Power group as it starts, and must start all the same.
                if not forwarded and endpoint != GREEN_POWER_ENDPOINT:
                    raise StatusError(message, request, status)
                _LOGGER.log(logging.INFO if forwarded else logging.WARNING, "%s", message)
        self._groups.add((endpoint, group))

    async def leave_group(self, znp: Znp, endpoint: int, group: int) -> None:
        self._groups.discard((endpoint, group))
        await znp.request(zdo.ExtRemoveGroup(endpoint=endpoint, group=group), check=False)


def _registration(descriptor: SimpleDescriptor) -> af.Register:
    if descriptor.endpoint in (0, 0xFF):  # Replacing endpoint 0 would delete the firmware's ZDO.
        raise FieldError(f"endpoint must be from 1 to 254, not {descriptor.endpoint}")
    return af.Register(
        endpoint=descriptor.endpoint,
        profile=descriptor.profile,
        device=descriptor.device_type,
        version=descriptor.device_version,
        input_clusters=tuple(descriptor.input_clusters),
        output_clusters=tuple(descriptor.output_clusters),
    )
