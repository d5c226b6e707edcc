"""`python -m agent` is `covey`."""

from agent.cli.main import main

if __name__ == "__main__":
    main()
