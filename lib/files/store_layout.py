"""The names at the top of a store's folder. They lie below the storage layer so that no output is written over them."""

MANIFEST = "manifest.json"
LEASE = "lease"  # the writer's lock
WORK = "unfinished"  # what an interrupted job goes on from
OWN_FOLDERS = ("parts", "shards", "index", "encoder", "retired", WORK)
