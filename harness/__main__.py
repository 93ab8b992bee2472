from foliobench.cli.main import main

main()
