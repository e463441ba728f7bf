"""The simulator and the declarations, held to recordings of released firmware on emulated chips.

CONFORMANCE_RECORDINGS names a folder with other recordings to hold the simulator to.
"""

import functools
import os
from pathlib import Path

from tests.conformance import recording
from tests.conformance.differences import DIFFERENCES, compare
from tests.conformance.requests import REQUESTS
from tests.conformance.simulate import RECORDED, join_bursts, simulate
from zigpy_znp_alt.mt import Frame, Undecoded, af, catalogue, decode, zdo

FOLDER = Path(os.environ.get("CONFORMANCE_RECORDINGS", recording.FOLDER))


@functools.cache
def recordings(script="*"):
    """The firmware, the generation and the steps of each file."""
    return [
        (firmware, generation, recording.load(path))
        for firmware, (_, generation) in RECORDED.items()
        for path in sorted(FOLDER.glob(f"{firmware}.{script}.txt"))
    ]


async def test_the_simulator_sends_what_the_firmware_sent():
    wrong, unneeded = [], list(DIFFERENCES)
    for firmware, generation, steps in recordings():
        played = await simulate(firmware, steps)
        for real, ours in zip(join_bursts(steps), join_bursts(played), strict=True):
            if real.heard == ours.heard:
                continue
            wanted, got = compare(real, ours, generation)
            if wanted != got:
                wanted, got = (", ".join(map(recording.show, side)) for side in (wanted, got))
                wrong.append(f"{firmware}, {real.heading}, {real}: [{got}] is not [{wanted}]")
            for difference in list(unneeded):
                others = [other for other in DIFFERENCES if other is not difference]
                wanted, got = compare(real, ours, generation, others)
                if wanted != got:
                    unneeded.remove(difference)
    assert not wrong, "\n".join(wrong)
    assert recordings()
    if FOLDER == recording.FOLDER:
        assert [difference.reason for difference in unneeded] == []


# The names of requests that were declared after the recordings were made.
UNRECORDED = ()


def test_the_catalogue_says_who_answered():
    for firmware, generation, steps in recordings("requests"):
        for kind in (one for one in REQUESTS if one.NAME not in UNRECORDED):
            sent = [step for step in steps if step.heading == kind.NAME]
            assert sent, f"{kind.NAME} was not recorded on {firmware}"
            replies = {f[:2] for step in sent for f in step.heard if f.cmd0 >= 0x60}
            answered = not replies if kind.SILENT else kind.REPLY_ID in replies
            assert (generation in catalogue.answered_by(kind)) == answered, (firmware, kind.NAME)


def test_the_declarations_fit_every_recorded_frame():
    """Bytes may be left over only where the firmware pads a frame, or sends junk."""
    padded = (af.ApsfConfigGetReply, zdo.MgmtDirectJoinRsp)
    for firmware, generation, steps in recordings():
        for frame in {frame for step in steps for frame in step.heard}:
            message = decode(frame, generation)
            if isinstance(message, Undecoded):
                # ZDO's refusal of a cluster comes under an id that is made from that cluster.
                assert not message.expected, (firmware, recording.show(frame))
                assert frame == Frame(0x45, frame.cmd1, bytes.fromhex("000084000000"))
            elif not isinstance(message, padded) and not getattr(message, "status", 0):
                assert len(message.encode(generation)) == len(frame.payload), (firmware, message)
