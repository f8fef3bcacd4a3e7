from jaxmc.cli import main

main()
