from submgr_operator.cli import main

main()
