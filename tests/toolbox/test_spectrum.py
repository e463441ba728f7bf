import asyncio

import pytest

from tests.homes import home, member
from zigpy_znp_alt import toolbox
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.sim import Light


def noise(floor=10, **channels):
    return dict.fromkeys(range(11, 27), floor) | {int(k[1:]): v for k, v in channels.items()}


def test_the_usual_wifi_channels_leave_15_20_25_and_26_free():
    def under(wifi):
        return [channel for channel in range(11, 27) if wifi in toolbox.wifi_overlap(channel)]

    assert under(1) == [11, 12, 13, 14]
    assert under(6) == [16, 17, 18, 19]
    assert under(11) == [21, 22, 23, 24]
    assert under(13) == [23, 24, 25, 26]


@pytest.mark.parametrize(
    ("energy", "current", "best"),
    [
        (noise(c15=200, c25=60), None, 20),
        (noise(c15=200, c25=60), 15, 20),
        (noise(c15=30, c25=60), 15, 15),
        (noise(250, c26=0, c25=240), None, 25),
        (noise(250, c12=0, c13=0, c14=0), None, 13),
    ],
)
def test_the_recommended_channel(energy, current, best):
    assert toolbox.recommend_channel(energy, current) == best


def test_bad_input():
    for call in (
        lambda: toolbox.recommend_channel({15: 0}),
        lambda: toolbox.recommend_channel(noise(), 5),
        lambda: toolbox.wifi_overlap(27),
    ):
        with pytest.raises(FieldError):
            call()


async def test_a_survey_has_the_mean_and_the_peak():
    async with home() as (radio, znp):
        radio.mesh.set_noise(15, 250)
        asyncio.get_running_loop().call_later(3, radio.mesh.set_noise, 15, 50)
        steps = []
        survey = await toolbox.survey_energy(znp, 4, progress=lambda *step: steps.append(step[1:]))
    assert (survey.mean[15], survey.peak[15], survey.current) == (100, 250, 15)
    assert survey.recommended != 15
    assert steps == [(1, 4), (2, 4), (3, 4), (4, 4)]


async def test_beacons_are_grouped_by_network():
    async with home() as (radio, znp):
        member(Light, radio, lqi=90)
        member(Light, radio, lqi=140)
        radio.mesh.add_neighbour(11, 0x1234).permit_join(200)
        other, own = await toolbox.survey_networks(znp)
        assert (other.channel, other.pan_id, other.permit_joining) == (11, 0x1234, True)
        assert (own.routers, own.lqi, own.permit_joining, own.update_id) == (2, 140, False, 4)
        assert await toolbox.survey_networks(znp, [12, 13]) == []
