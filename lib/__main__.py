import sys
from importlib import import_module

sys.exit(import_module("soundalike.jobs.cli.main").main())
