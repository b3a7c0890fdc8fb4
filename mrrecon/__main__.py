from mrrecon.cli import main

main(prog_name="mrrecon")
