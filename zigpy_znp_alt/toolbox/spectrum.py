"""What else is on the air: energy, Wi-Fi and other networks."""

import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import zigpy.types as t
import zigpy.util

from zigpy_znp_alt.client import Znp
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.network.live import scans
from zigpy_znp_alt.network.operations import on_air
from zigpy_znp_alt.network.reading.identity import CHANNELS
from zigpy_znp_alt.nv.access import Progress
from zigpy_znp_alt.traffic.interpan import check_channel

# 138 ms on each channel: longer than the pause between two beacons of a Wi-Fi access point.
_ENERGY_EXPONENT = 3
_BEACON_EXPONENT = 3

# Many devices cannot use channel 26, or only at low power.
_CANDIDATES = t.Channels.ALL_CHANNELS ^ t.Channels.CHANNEL_26

# A move can lose devices, so it must gain at least a tenth of the scale.
_WORTH_MOVING = 25

_ZIGBEE_WIDTH, _WIFI_WIDTH = 2, 22


def wifi_overlap(channel: int) -> tuple[int, ...]:
    """The Wi-Fi channels, of 1 to 13, that share frequencies with a Zigbee channel."""
    check_channel(channel)
    centre, reach = 2405 + 5 * (channel - 11), (_ZIGBEE_WIDTH + _WIFI_WIDTH) / 2
    return tuple(wifi for wifi in range(1, 14) if abs(2407 + 5 * wifi - centre) < reach)


def recommend_channel(energy: Mapping[int, float], current: int | None = None) -> int:
    """The channel that zigpy rates best, or `current` unless that is clearly noisier."""
    if set(energy) != set(CHANNELS):
        raise FieldError("energy must have a value for each channel from 11 to 26")
    best = int(zigpy.util.pick_optimal_channel(dict(energy), channels=_CANDIDATES))
    if current is None:
        return best
    check_channel(current)
    return best if energy[current] - energy[best] >= _WORTH_MOVING else current


@dataclass(frozen=True, kw_only=True)
class EnergySurvey:
    """By channel, the energy from 0 to 255."""

    mean: dict[int, float]
    """Each channel's average over all passes."""
    peak: dict[int, float]
    """Each channel's highest reading in any pass."""
    current: int | None
    """The channel of the radio's network, if it has one."""

    @property
    def recommended(self) -> int:
        """The channel that `recommend_channel` chooses for these averages."""
        return recommend_channel(self.mean, self.current)


async def survey_energy(
    znp: Znp, passes: int = 5, *, progress: Progress | None = None
) -> EnergySurvey:
    """Measure all channels, about two seconds a pass. The radio needs no network."""
    if passes < 1:
        raise FieldError(f"passes must be at least 1, not {passes}")
    results: list[dict[int, float]] = []
    async with on_air(znp) as current:
        while len(results) < passes:
            results.append(
                await scans.energy_scan(znp, t.Channels.ALL_CHANNELS, _ENERGY_EXPONENT, 1)
            )
            if progress:
                progress("scanning", len(results), passes)
    samples = {channel: [result[channel] for result in results] for channel in CHANNELS}
    return EnergySurvey(
        mean={channel: statistics.fmean(values) for channel, values in samples.items()},
        peak={channel: max(values) for channel, values in samples.items()},
        current=current,
    )


@dataclass(frozen=True, kw_only=True)
class HeardNetwork:
    """A network that answered a scan."""

    channel: int
    """The channel on which it answered, from 11 to 26."""
    pan_id: int
    """Its 16-bit identifier, which another network may happen to share."""
    extended_pan_id: t.EUI64
    """Its 64-bit identifier, which tells it from other networks."""
    routers: int
    """How many of its routers answered, counting its coordinator."""
    lqi: int
    """Of the router that was heard best."""
    permit_joining: bool
    """Whether any router that answered lets devices join."""
    update_id: int
    """A number that rises each time the network changes its channel."""


def group_beacons(beacons: Iterable[t.NetworkBeacon]) -> list[HeardNetwork]:
    """The networks behind the beacons of `network_scan`, by channel."""
    groups: dict[tuple[int, int, bytes], list[t.NetworkBeacon]] = {}
    for beacon in beacons:
        key = int(beacon.channel), int(beacon.pan_id), bytes(beacon.extended_pan_id)
        groups.setdefault(key, []).append(beacon)
    return [
        HeardNetwork(
            channel=channel,
            pan_id=pan_id,
            extended_pan_id=t.EUI64(extended_pan_id),
            routers=len({beacon.src for beacon in group}),
            lqi=int(max(beacon.lqi for beacon in group)),
            permit_joining=any(beacon.permit_joining for beacon in group),
            update_id=int(max(beacon.nwk_update_id for beacon in group)),
        )
        for (channel, pan_id, extended_pan_id), group in sorted(groups.items())
    ]


async def survey_networks(
    znp: Znp, channels: Iterable[int] = CHANNELS, passes: int = 2
) -> list[HeardNetwork]:
    """The networks in range. A running network pauses, and loses its host's endpoints."""
    mask = t.Channels.NO_CHANNELS
    for channel in channels:
        check_channel(channel)
        mask |= t.Channels(1 << channel)
    return group_beacons(await scans.beacon_scan(znp, mask, _BEACON_EXPONENT, passes))
