from sdeverify.cli import main

main(prog_name="sdeverify")
