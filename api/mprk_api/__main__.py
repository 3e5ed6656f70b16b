from mprk_api.cli import main

main()
