from v2vd.cli import main

main()
