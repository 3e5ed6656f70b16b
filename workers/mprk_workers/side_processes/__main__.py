from mprk_workers.side_processes.child import main

if __name__ == "__main__":
    main()
