"""The store on disk: manifest, fitted parts, shards, commits and checks."""
