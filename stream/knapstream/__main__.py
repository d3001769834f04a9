from knapstream.cli import main

main()
