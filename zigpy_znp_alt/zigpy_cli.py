"""`zigpy-alt`: zigpy-cli as it is, with one more radio, `znp_alt`."""

import logging
import sys

_RADIO = "znp_alt"
_PACKAGE = "zigpy_znp_alt"


def main() -> None:
    try:
        from zigpy_cli import const
    except ImportError:
        sys.exit("zigpy-alt runs zigpy-cli, which is missing: pip install zigpy-cli")

    const.RADIO_TO_PACKAGE[_RADIO] = _PACKAGE
    const.RADIO_LOGGING_CONFIGS[_RADIO] = [{_PACKAGE: logging.INFO}, {_PACKAGE: logging.DEBUG}]

    # zigpy-cli fixes its choice of radios when its commands are imported.
    from zigpy_cli.__main__ import cli

    from zigpy_znp_alt.errors import ZnpError

    try:
        cli()
    except ZnpError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
