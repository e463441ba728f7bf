import csv
import random
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from tests.field import shared
from tests.mt.samples import messages, sample
from zigpy_znp_alt.errors import FieldError
from zigpy_znp_alt.mt import (
    Callback,
    Frame,
    Generation,
    Order,
    Request,
    catalogue,
    decode,
    system,
    util,
    zdo,
)

DOCS = Path(__file__).parents[2] / "docs"
KINDS = {"SREQ": Request, "AREQ_TO_RADIO": Order, "AREQ_FROM_RADIO": Callback}


def test_it_matches_the_specifications():
    with shared("specs/mt-commands.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    assert {row["name"] for row in rows} == {c.NAME for c in catalogue.COMMANDS if c.SECTION}
    for row in rows:
        command = catalogue.by_id(int(row["cmd0"], 16), int(row["cmd1"], 16))
        assert row["name"] == command.NAME
        assert row["subsystem"] == command.SUBSYSTEM.name
        assert issubclass(command, KINDS[row["kind"]]), command.NAME
        # The four AF callbacks are misnumbered, so they cite the section that holds them.
        assert command.SECTION in (row["mt119"], row["cc2530"], row["cc2480"], "3.2.2")


def test_each_command_is_found_by_its_names_and_is_described():
    for command in catalogue.COMMANDS:
        assert catalogue.by_name(command.NAME.lower()) is command
        assert catalogue.by_name(catalogue.python_name(command)) is command
        assert getattr(catalogue.MODULES[command.SUBSYSTEM], command.__name__) is command
        assert command.__doc__.endswith("."), command.NAME


def test_lookups():
    assert catalogue.by_id(0x61, 0x01) is system.Ping
    assert catalogue.by_id(0x45, 0xC0) is zdo.StateChangeInd
    assert catalogue.by_id(0x21, 0xEE) is None
    assert catalogue.by_name("UTIL_TEST_LOOPBACK") is util.Loopback
    with pytest.raises(FieldError, match="Did you mean SYS_PING"):
        catalogue.by_name("SYS_PONG")


@pytest.mark.parametrize("generation", Generation, ids=lambda generation: generation.name)
def test_every_message_survives_the_wire(generation):
    for name, header, kind in messages():
        rng = random.Random(name)
        for _ in range(6):
            message = sample(kind, rng, generation)
            frame = Frame.from_uart(Frame(*header, message.encode(generation)).to_uart())
            assert decode(frame, generation) == message, name


def test_what_may_be_a_key_is_secret():
    for name, _, kind in messages():
        for field in kind.layout().fields:
            raw_memory = field.name == "value" and field.codec.label.startswith("bytes")
            is_attribute = name.startswith(("MAC_GET", "MAC_SET", "ZB_GET_DEVICE_INFO"))
            if field.name == "key" or (raw_memory and not is_attribute):
                assert field.secret, f"{name}: {field.name}"


@pytest.mark.slow
def test_the_adapters_subsystems_do_not_import_the_others():
    code = (
        "import sys; from zigpy_znp_alt.mt import af, app_cnf, sapi, system, util, zdo;"
        "import zigpy_znp_alt.zigbee.application; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    unused = ("mac", "debug", "app", "gp", "znp", "bootloader", "catalogue", "codec.text")
    assert "zigpy_znp_alt.mt.zdo" in loaded
    assert not {f"zigpy_znp_alt.mt.{name}" for name in unused}.intersection(loaded)


def test_the_reference_is_current():
    render = runpy.run_path(str(DOCS / "generate_commands.py"))["render"]
    is_current = (DOCS / "commands.md").read_text(encoding="utf-8") == render()
    assert is_current, "run python docs/generate_commands.py"
