from mrrecon.cli import main

main()
