from vnfshare.cli import main

main(prog_name="vnfshare")
