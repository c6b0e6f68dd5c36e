"""The errors that a user can cause and mend. Each message names the item and the cause."""


class SoundalikeError(Exception):
    """Root of every error that soundalike raises on purpose."""


class InputError(SoundalikeError):
    """A file, corpus or setting that cannot be used as it is."""


class StoreError(SoundalikeError):
    """A store that is missing, damaged, busy, in the way, or of a newer format."""


class ClusterError(SoundalikeError):
    """A Ray cluster that cannot be reached or cannot hold the job."""
