from gemaco.cli import main

main()
