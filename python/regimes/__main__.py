from regimes.cli import main

main(prog_name="regimes")
