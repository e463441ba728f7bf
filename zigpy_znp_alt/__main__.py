from zigpy_znp_alt.cli import main

main(prog_name="zigpy-znp-alt")
